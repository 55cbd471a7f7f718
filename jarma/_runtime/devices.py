"""Which devices the work runs on, and the settings of JAX that it runs under."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator

import jax

# How many rows to vmap at once, and the most numbers that they may hold between them. On a CPU
# the lanes need only fill the vector registers; an accelerator wants thousands.
_CPU_LANES, _CPU_CELLS = 32, 2**22
_ACCELERATOR_LANES, _ACCELERATOR_CELLS = 8192, 2**25


@contextlib.contextmanager
def precise() -> Iterator[None]:
    """Float64 and JAX's default rules, for this thread only and whatever the caller has set."""
    with (
        jax.core.eval_context(),  # in case the caller is tracing a function of their own
        jax.enable_x64(True),
        jax.numpy_rank_promotion("allow"),
        jax.numpy_dtype_promotion("standard"),
        jax.default_matmul_precision(None),
        jax.debug_nans(False),
        jax.debug_infs(False),
        jax.threefry_partitionable(True),
        jax.transfer_guard("allow"),
        jax.disable_jit(False),
        jax.set_mesh(None),  # type: ignore[arg-type]
    ):
        yield


def default_device() -> jax.Device | str | None:
    """What `jax.default_device` is set to in this thread."""
    return jax.config.jax_default_device  # type: ignore[attr-defined]


def target_devices(large: bool = False) -> tuple[jax.Device, ...]:
    """The caller's default device if one is set; otherwise all of them for `large` work."""
    chosen = default_device()
    if chosen is not None and not isinstance(chosen, str):
        return (chosen,)
    return tuple(jax.local_devices(backend=chosen)[: None if large else 1])


def on_cpu() -> bool:
    return target_devices()[0].platform == "cpu"


def lanes_for(cells: int) -> int:
    """How many rows to vmap at once, if each needs `cells` numbers of working memory."""
    most, room = (_CPU_LANES, _CPU_CELLS) if on_cpu() else (_ACCELERATOR_LANES, _ACCELERATOR_CELLS)
    return min(most, 1 << max(room // max(cells, 1), 1).bit_length() - 1)
