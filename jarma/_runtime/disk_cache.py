"""Compiled programs on disk, so that a later process neither traces nor compiles them.

An entry is named by a hash of all that changes a program: its own description, the package's
source as it was imported, the versions of Python, JAX and NumPy, XLA's flags, and the devices,
down to the features of the CPU. It begins with a hash of its contents, so a damaged one is a miss.
Entries are renamed into place, so any number of processes can fill one folder.
"""

import contextlib
import hashlib
import os
import pickle
import platform
import sys
from collections.abc import Sequence
from functools import cache
from pathlib import Path
from types import FunctionType

import jax
import jaxlib
import numpy as np
import optax
from jax.stages import Compiled

from jarma._files import replacing

_DIGEST = hashlib.sha256().digest_size
_chosen: list[Path] = []


def _source_hash() -> str:
    """That of the whole package, wherever a kernel is defined; empty if its files are not there."""
    try:
        sources = b"\0".join(map(Path.read_bytes, sorted(Path(__file__).parents[1].rglob("*.py"))))
    except OSError:
        return ""
    return hashlib.sha256(sources).hexdigest() if sources else ""


# Taken now, while the files are those being imported: an upgrade may replace them under a running
# process, which must not then store its old code under the new release's name.
_SOURCE = _source_hash()


def enable_disk_cache(path: str | os.PathLike[str] | None = None) -> None:
    """Keep compiled programs on disk, so that later processes skip the pause of the first call.

    Setting the environment variable `JARMA_CACHE_DIR` to a folder does the same. jarma runs what
    it finds there, so use a folder that only you can write to. It can be deleted at any time.

    Args:
        path: The folder; by default, `JARMA_CACHE_DIR` or `jarma` in the user's cache folder.
    """
    usual = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "jarma")
    chosen = Path(path or os.environ.get("JARMA_CACHE_DIR") or usual).expanduser()
    chosen.mkdir(mode=0o700, parents=True, exist_ok=True)
    _chosen[:] = [chosen.resolve()]


def folder() -> Path | None:
    """Where programs are kept, or None if the cache is off."""
    named = os.environ.get("JARMA_CACHE_DIR")
    if not _SOURCE or not (_chosen or named):
        return None
    return _chosen[0] if _chosen else Path(named or "").expanduser()


@cache
def _processor() -> str:
    """The CPU's model and features. Machine code for another CPU can crash this one."""
    features = getattr(np._core._multiarray_umath, "__cpu_features__", {})  # type: ignore[attr-defined]
    lines = [platform.machine(), *sorted(name for name, present in features.items() if present)]
    try:
        first = Path("/proc/cpuinfo").read_text().partition("\n\n")[0].splitlines()
        lines += [line for line in first if line.startswith(("model", "flags", "Features", "CPU "))]
    except OSError:
        lines.append(platform.processor())
    return "\n".join(lines)


def _name(value: object) -> str | None:
    """What identifies a value in every process that runs this source, or None if nothing does.

    Plain values, jarma's top-level functions and tuples of those have names. A caller's function,
    such as an optimiser's, has none: its source is not hashed, and it may hold settings of its own.
    """
    if isinstance(value, tuple):
        parts = [_name(part) for part in value]
        return None if None in parts else f"{type(value).__name__}({', '.join(map(str, parts))})"
    if isinstance(value, FunctionType):
        ours = str(value.__module__).startswith("jarma.") and "<" not in value.__qualname__
        return f"{value.__module__}.{value.__qualname__}" if ours else None
    return repr(value) if isinstance(value, int | float | str | np.integer | None) else None


def entry(code: tuple, arguments: str, devices: Sequence[jax.Device]) -> Path | None:
    """The file of a program, or None if the cache is off or cannot name it.

    `code` is the kernel with all that is compiled in, and `arguments` describes its arrays.
    """
    if (root := folder()) is None or (name := _name(code)) is None:
        return None
    versions = sys.version_info[:2], *(own.__version__ for own in (jax, jaxlib, np, optax))
    hardware = [(d.id, d.platform, d.device_kind, d.client.platform_version) for d in devices]
    key = name, arguments, _SOURCE, versions, os.environ.get("XLA_FLAGS"), hardware, _processor()
    return root / f"{hashlib.sha256(repr(key).encode()).hexdigest()}.program"


@cache
def _link_lapack() -> None:
    """JAX looks up LAPACK's routines when it first lowers a call to one, and not before.

    A program that was loaded instead would call a null pointer.
    """
    jax.jit(jax.lax.linalg.lu).trace(np.eye(2)).lower(lowering_platforms=("cpu",))


def load(path: Path, devices: Sequence[jax.Device]) -> Compiled | None:
    with contextlib.suppress(Exception):  # whatever is wrong with an entry, compiling mends it
        from jax.experimental import serialize_executable

        saved = path.read_bytes()
        if hashlib.sha256(saved[_DIGEST:]).digest() == saved[:_DIGEST]:
            if b"lapack_" in saved:
                _link_lapack()
            code, inputs, outputs = pickle.loads(saved[_DIGEST:])
            return serialize_executable.deserialize_and_load(
                code, inputs, outputs, devices[0].client, devices
            )
    return None


def store(path: Path, program: Compiled) -> None:
    with contextlib.suppress(Exception):  # a cache that cannot be written only costs time
        from jax.experimental import serialize_executable

        contents = pickle.dumps(serialize_executable.serialize(program))
        path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        with replacing(path) as file:
            file.write(hashlib.sha256(contents).digest() + contents)
