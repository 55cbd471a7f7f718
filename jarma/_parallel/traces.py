"""Keep traced programs beside JAX's disk cache, which saves compiling them but not tracing."""

from __future__ import annotations

import contextlib
import hashlib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import jax
import optax

from jarma import core
from jarma._files import replacing
from jarma.core._coordinates import Outcome
from jarma.core._descent import Descent
from jarma.core._problem import Terms

_DIGEST = hashlib.sha256().digest_size

for _result in (Descent, Outcome, Terms):
    jax.export.register_namedtuple_serialization(
        _result, serialized_name=f"jarma.{_result.__name__}"
    )


@cache
def _release() -> str:
    """What a trace depends on besides its arguments; empty if the sources are not at hand."""
    sources = b"".join(map(Path.read_bytes, sorted(Path(core.__file__).parent.glob("*.py"))))
    versions = jax.__version__, optax.__version__, jax.default_backend()
    return f"{hashlib.sha256(sources).hexdigest()} {versions}" if sources else ""


def _stored(path: Path, trace: Callable[[], bytes]) -> bytes:
    with contextlib.suppress(OSError):
        saved = path.read_bytes()
        if hashlib.sha256(saved[_DIGEST:]).digest() == saved[:_DIGEST]:
            return saved[_DIGEST:]
    traced = trace()
    with contextlib.suppress(OSError):  # a cache that cannot be written only costs time
        path.parent.mkdir(exist_ok=True)
        with replacing(path) as file:
            file.write(hashlib.sha256(traced).digest() + traced)
    return traced


def through_cache(run: Callable[..., Any], identity: tuple[Any, ...], *args: Any) -> Any:
    """`run(*args)` on tracers. `identity` names it: a kernel of the core and its static part."""
    config: Any = jax.config
    folder = config.jax_compilation_cache_dir
    usable = folder and config.jax_enable_compilation_cache and Path(folder).is_dir()
    # An optimiser is made of closures, which have no name that outlasts the process.
    if not usable or any(map(callable, jax.tree.leaves(identity))) or not _release():
        return run(*args)
    leaves, tree = jax.tree.flatten(args)
    shapes = [jax.ShapeDtypeStruct(leaf.shape, leaf.dtype) for leaf in leaves]
    name = hashlib.sha256(repr((_release(), identity, tree, shapes)).encode()).hexdigest()

    def flat(*leaves: Any) -> Any:
        return run(*jax.tree.unflatten(tree, leaves))

    def trace() -> bytes:
        return bytes(jax.export.export(jax.jit(flat))(*shapes).serialize())

    try:
        program = jax.export.deserialize(bytearray(_stored(Path(folder, "traces", name), trace)))
    except ValueError:  # JAX exports only the library calls that it promises to keep
        return run(*args)
    return program.call(*leaves)
