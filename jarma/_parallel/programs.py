"""Run a core function over the rows of NumPy arrays, in chunks of a fixed shape, on all devices."""

from __future__ import annotations

import contextlib
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from functools import cache, lru_cache, partial
from typing import Any

import jax
import numpy as np
from jax.sharding import Mesh, PartitionSpec

from .traces import through_cache

_EFFORT = "xla_backend_optimization_level"
# Settings of XLA's CPU compiler that make these programs quicker to compile and to run. Each is
# used only if the installed version knows it.
_CPU_OPTIONS: dict[str, Any] = {
    _EFFORT: 3,
    "xla_cpu_experimental_ynn_fusion_type": "",
    "xla_cpu_use_fusion_emitters": False,
    "xla_cpu_prefer_vector_width": 512,
    "xla_disable_hlo_passes": "cse_barrier_expander",  # which drops barriers before fusion
}
_NARROW_LANES, _SMALL_CELLS = 8, 2**13
_CPU_LANES, _CPU_CELLS = 64, 2**17
_ACCELERATOR_LANES, _ACCELERATOR_CELLS = 8192, 2**25

worker = threading.local()  # `cancelled`, where set, is an Event that ends this thread's work


@contextlib.contextmanager
def precise() -> Iterator[None]:
    """Float64 and JAX's default rules, for this thread only and whatever the user has set."""
    with (
        jax.enable_x64(True),
        jax.numpy_rank_promotion("allow"),
        jax.numpy_dtype_promotion("standard"),
        jax.debug_nans(False),
        jax.debug_infs(False),
        jax.threefry_partitionable(True),
        jax.transfer_guard("allow"),
        jax.disable_jit(False),
        jax.core.eval_context(),  # in case the caller is tracing a function of their own
    ):
        yield


def on_cpu() -> bool:
    return jax.default_backend() == "cpu"


def lanes_for(cells: int, wide: bool, narrow: int = _NARROW_LANES) -> int:
    """How many rows of `cells` numbers to vmap at once: on a CPU, what stays in cache."""
    most, room = (_CPU_LANES, _CPU_CELLS) if on_cpu() else (_ACCELERATOR_LANES, _ACCELERATOR_CELLS)
    return min(most if wide else narrow, 1 << max(room // max(cells, 1), 1).bit_length() - 1)


def device_count(wide: bool) -> int:
    return jax.local_device_count() if wide else 1


@cache
def _known_options() -> dict[str, Any]:
    probe, known = jax.jit(jax.lax.optimization_barrier).lower(np.zeros((), np.float32)), {}
    with contextlib.suppress(jax.errors.JaxRuntimeError):
        probe.compile(_CPU_OPTIONS)
        return _CPU_OPTIONS
    for name, value in _CPU_OPTIONS.items():
        with contextlib.suppress(jax.errors.JaxRuntimeError):
            probe.compile({name: value})
            known[name] = value
    return known


def _compiler_options(effort: int) -> dict[str, Any]:
    known = _known_options() if on_cpu() else {}
    return known | {_EFFORT: effort} if _EFFORT in known else known


@lru_cache(maxsize=256)
def _program(
    kernel: Callable[..., Any],
    static: tuple[Any, ...],
    vmapped: bool,
    devices: int,
    effort: int,
) -> Any:
    def traced(shared: tuple[Any, ...], rows: tuple[Any, ...]) -> Any:
        bound = partial(kernel, *static, *shared)
        return (jax.vmap(bound) if vmapped else bound)(*rows)

    def run(*args: Any) -> Any:
        if devices > 1:
            return traced(*args)
        return through_cache(traced, (kernel.__name__, static, vmapped), *args)

    run.__name__ = kernel.__name__
    if devices > 1:
        mesh = Mesh(np.array(jax.local_devices()), ("rows",))
        whole, split = PartitionSpec(), PartitionSpec("rows")
        run = jax.shard_map(
            run, mesh=mesh, in_specs=(whole, split), out_specs=split, check_vma=False
        )
    return jax.jit(run, compiler_options=_compiler_options(effort))


def take(tree: Any, index: Any) -> Any:
    return jax.tree.map(lambda leaf: leaf[index], tree)


def join(trees: list[Any]) -> Any:
    return (
        trees[0] if len(trees) == 1 else jax.tree.map(lambda *parts: np.concatenate(parts), *trees)
    )


def map_chunks(
    kernel: Callable[..., Any],
    static: tuple[Any, ...],
    chunk: Callable[[np.ndarray], tuple[Any, ...]],
    count: int,
    size: int,
    wide: bool,
    *,
    shared: tuple[Any, ...] = (),
    vmapped: bool = True,
    effort: int = 3,
) -> Any:
    """Apply `kernel(*static, *shared, *row)` to `count` rows, `size` at a time on each device.

    `chunk` gives the rows at some positions. A position of -1 is padding, and its result is
    dropped. If not `vmapped`, the kernel takes a whole chunk. `effort` is LLVM's -O level.
    """
    devices = device_count(wide)
    program, parts = _program(kernel, static, vmapped, devices, effort), []
    cancelled = getattr(worker, "cancelled", None)
    with precise():
        for start in range(0, count, size * devices):
            if cancelled is not None and cancelled.is_set():
                raise CancelledError
            # Dealing the rows out in turn gives each device an equal share, with its padding last.
            index = start + np.arange(size * devices).reshape(size, devices).T.ravel()
            found = program(shared, chunk(np.where(index < count, index, -1)))
            real = slice(count - start) if devices == 1 else np.argsort(index)[: count - start]
            parts.append(jax.tree.map(lambda leaf: np.asarray(leaf)[real].copy(), found))  # noqa: B023
    return join(parts)


def map_rows(
    kernel: Callable[..., Any],
    static: tuple[Any, ...],
    rows: tuple[Any, ...],
    cells: int,
    wide: bool,
    *,
    shared: tuple[Any, ...] = (),
    narrow: int = 1,
) -> Any:
    """`vmap` a kernel over rows that each need about `cells` numbers of working memory."""
    count, size = len(jax.tree.leaves(rows)[0]), lanes_for(cells // 4, wide, narrow)
    size *= 4 if wide and size == _CPU_LANES else 1
    # On a few short series, optimising takes a second and saves a fraction of a millisecond.
    effort = 3 if wide else int(cells * size > _SMALL_CELLS)
    chunk = partial(take, rows)
    return map_chunks(kernel, static, chunk, count, size, wide, shared=shared, effort=effort)
