"""Compiled programs on disk, so that a later process neither traces nor compiles them.

An entry is named by a hash of all that changes a program: its own description, the package's
source as it was imported, the versions of Python, JAX and NumPy, XLA's flags, and the devices,
down to the features of the CPU. It begins with a hash of its contents, so a damaged one is a miss.
Entries are renamed into place, so any number of processes can fill one folder. Loading one runs
its code, so nothing is read that another user could have written.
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
import platformdirs
from jax.stages import Compiled

from jarma._files import replacing

_DIGEST = hashlib.sha256().digest_size
# The most that the entries of a folder may take. The everyday programs take about a hundredth.
_MOST_BYTES = 256 * 2**20
_ENTRIES = "[0-9a-f]" * (2 * _DIGEST) + ".program"
# The folder that a function chose last, or None if it turned the cache off.
_chosen: list[Path | None] = []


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


def _usual_folder() -> Path:
    return Path(os.environ.get("JARMA_CACHE_DIR") or platformdirs.user_cache_dir("jarma", False))


def enable_disk_cache(path: str | os.PathLike[str] | None = None) -> None:
    """Choose the folder where compiled programs are kept for later processes, or turn that back on.

    The cache is on by default. jarma runs what it finds there, so it ignores a folder that others
    own or can write to. The folder can be deleted at any time.

    Args:
        path: The folder; by default, `JARMA_CACHE_DIR` or `jarma` in the user's cache folder.
    """
    chosen = Path(path or _usual_folder()).expanduser()
    chosen.mkdir(mode=0o700, parents=True, exist_ok=True)
    _chosen[:] = [chosen.resolve()]


def disable_disk_cache() -> None:
    """Neither read nor write compiled programs on disk, until `enable_disk_cache` is called.

    Setting the environment variable `JARMA_DISK_CACHE` to 0 does the same, and reaches any worker
    processes too.
    """
    _chosen[:] = [None]


def _is_private(status: os.stat_result) -> bool:
    """Whether only this user can change a file or folder. On Windows, the user's profile is."""
    return sys.platform == "win32" or (status.st_uid == os.geteuid() and not status.st_mode & 0o022)


def folder() -> Path | None:
    """Where programs are kept; None if the cache is off, or its folder is not safe to use."""
    off = os.environ.get("JARMA_DISK_CACHE", "").lower() in ("0", "false", "no", "off")
    with contextlib.suppress(OSError, RuntimeError):  # there may be no home, or none to write in
        root = _chosen[0] if _chosen else None if off else _usual_folder().expanduser()
        if root is not None and _SOURCE:
            root.mkdir(mode=0o700, parents=True, exist_ok=True)
            return root if _is_private(root.stat()) else None
    return None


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
    versions = sys.version_info[:2], *(own.__version__ for own in (jax, jaxlib, np))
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
    """The program in an entry, which now counts as the latest used; None if it is unusable."""
    with contextlib.suppress(Exception):  # whatever is wrong with an entry, compiling mends it
        from jax.experimental import serialize_executable

        with open(path, "rb") as file:
            digest, contents = file.read(_DIGEST), file.read()
            if not _is_private(os.fstat(file.fileno())):
                return None
        if hashlib.sha256(contents).digest() == digest:
            with contextlib.suppress(OSError):  # a read-only cache still serves
                os.utime(path)
            if b"lapack_" in contents:
                _link_lapack()
            code, inputs, outputs = pickle.loads(contents)
            return serialize_executable.deserialize_and_load(
                code, inputs, outputs, devices[0].client, devices
            )
    return None


def store(path: Path, program: Compiled) -> None:
    """Write an entry, and remove those least recently used until the rest are within the limit."""
    with contextlib.suppress(Exception):  # a cache that cannot be written only costs time
        from jax.experimental import serialize_executable

        contents = pickle.dumps(serialize_executable.serialize(program))
        with replacing(path) as file:
            file.write(hashlib.sha256(contents).digest() + contents)
        path.chmod(0o600)
        entries, total = {own: own.stat() for own in path.parent.glob(_ENTRIES)}, 0
        for own in sorted(entries, key=lambda own: -entries[own].st_mtime_ns):
            if (total := total + entries[own].st_size) > _MOST_BYTES:
                own.unlink(missing_ok=True)
