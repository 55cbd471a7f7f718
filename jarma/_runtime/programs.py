"""Compile a kernel once for each shape, keep the program, and run it on the devices."""

import contextlib
import ctypes
import gc
import os
import threading
import time
import uuid
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import CancelledError, ThreadPoolExecutor
from functools import cache, lru_cache, partial
from itertools import cycle, islice
from operator import itemgetter
from typing import Any, NamedTuple

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec, make_single_device_sharding
from jax.stages import Compiled

from . import disk_cache

# A pytree of arrays. Its structure is the kernel's own affair.
Arrays = Any

# The first two only add kernels to compile here. The last would fight the engine's own threads.
_SKIPPED_PASSES = (
    "while-loop-invariant-code-motion,while-loop-constant-sinking,cpu-parallel-task-assigner"
)
# Settings of XLA's CPU compiler that make these programs quicker to compile and to run. Each is
# used only if the installed version knows it.
_CPU_OPTIONS: dict[str, Any] = {
    "xla_cpu_experimental_ynn_fusion_type": "",
    "xla_cpu_prefer_vector_width": 512,
    "xla_disable_hlo_passes": _SKIPPED_PASSES,
    "xla_cpu_use_fusion_emitters": False,
}
# A call without lanes, on fewer bytes than this, is brief. Lighter optimisation makes it a tenth
# slower, and compiles it a fifth sooner. With lanes, it would be up to half as slow again.
_BRIEF_CALL = 2**20
_LIGHTLY: dict[str, Any] = {"xla_backend_optimization_level": 1}
# A call on more bytes than this may run for seconds, so a worker looks out for being cancelled.
_LONG_CALL = 2**23
# With many rows, a call takes this many sets of lanes, to outweigh its own cost.
_DEPTH = 8
# How many rows to vmap at once, and the most numbers that they may hold between them. On a CPU
# the lanes need only fill the vector registers; an accelerator wants thousands. LLVM writes some
# loops over 32 lanes out as scalar code, and vectorises those over 40.
_CPU_LANES, _CPU_CELLS = 40, 2**22
_ACCELERATOR_LANES, _ACCELERATOR_CELLS = 8192, 2**25

worker = threading.local()  # `cancelled`, where set, is an Event that ends this thread's work
# Tracing holds the interpreter's lock, so two traces at once only delay each other.
_tracing = threading.RLock()
_background = ThreadPoolExecutor(2, "jarma-compile")


class Call(NamedTuple):
    """`kernel(*static, *shared, *rows)`.

    Attributes:
        kernel: A JAX function.
        static: What is compiled in.
        rows: The arguments of one chunk. Several devices each get a chunk of their own.
        shared: The arguments that all chunks have in common.
        lanes: If not 0, the kernel is vmapped over the first axis of `rows`, so many at a time.
        own_lanes: Whether the kernel has lanes of its own.
    """

    kernel: Callable[..., Arrays]
    static: tuple
    rows: tuple
    shared: tuple = ()
    lanes: int = 0
    own_lanes: bool = False


# The calls whose programs will be wanted next, given whether this one's has to be compiled.
Companions = Callable[[bool], Iterable[Call]]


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


def target_devices(large: bool = True) -> tuple[jax.Device, ...]:
    """The caller's default device if one is set; else all of them for `large` work, or the CPU.

    Small work is mostly padding, and is over before an accelerator could have received it.
    """
    chosen = default_device()
    if chosen is not None and not isinstance(chosen, str):
        return (chosen,)
    if chosen is None and not large:
        with contextlib.suppress(RuntimeError):  # JAX_PLATFORMS may leave the CPU out
            return (jax.local_devices(backend="cpu")[0],)
    return tuple(jax.local_devices(backend=chosen)[: None if large else 1])


def on_cpu(large: bool = True) -> bool:
    """Whether such work runs on a CPU."""
    return target_devices(large)[0].platform == "cpu"


def lanes_for(cells: int) -> int:
    """How many rows to vmap at once, if each needs `cells` numbers of working memory."""
    most, room = (_CPU_LANES, _CPU_CELLS) if on_cpu() else (_ACCELERATOR_LANES, _ACCELERATOR_CELLS)
    return min(most, 1 << max(room // max(cells, 1), 1).bit_length() - 1)


@cache
def _cpu_options() -> dict[str, Any]:
    probe = jax.jit(lambda x: x).lower(np.zeros((), np.float32))
    # The last is the one that newer versions are known to lack.
    for count in range(len(_CPU_OPTIONS), 0, -1):
        with contextlib.suppress(jax.errors.JaxRuntimeError):
            probe.compile(options := dict(islice(_CPU_OPTIONS.items(), count)))
            return options
    return {}


@contextlib.contextmanager
def _without_collecting() -> Iterator[None]:
    """Tracing makes so many objects that a tenth of its time would go to the garbage collector."""
    enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if enabled:
            gc.enable()


def _compile(
    call: Call, devices: Sequence[jax.Device], traced: Callable[[], None], to_store: bool
) -> Compiled:
    (shared, shared_tree), (rows, rows_tree) = map(jax.tree.flatten, (call.shared, call.rows))

    def run(shared: list[jax.Array], rows: list[jax.Array]) -> Arrays:
        bound = partial(call.kernel, *call.static, *jax.tree.unflatten(shared_tree, shared))
        given = jax.tree.unflatten(rows_tree, rows)
        if call.lanes and len(rows[0]) > call.lanes:
            return jax.lax.map(lambda row: bound(*row), given, batch_size=call.lanes)
        return (jax.vmap(bound) if call.lanes else bound)(*given)

    def on_device(shared: list[jax.Array], rows: list[jax.Array]) -> Arrays:
        return jax.tree.map(lambda leaf: leaf[None], run(shared, [leaf[0] for leaf in rows]))

    name = call.kernel.__name__
    if to_store and jax.config.jax_compilation_cache_dir:  # type: ignore[attr-defined]
        # A program that JAX's own cache supplied is stored without its machine code, and fails
        # in the process that loads it. That cache has nothing under a new name.
        name += f"_{uuid.uuid4().hex}"
    run.__name__ = on_device.__name__ = name
    whole = split = make_single_device_sharding(devices[0])
    function, lead = run, ()
    if len(devices) > 1:
        mesh, specs = Mesh(np.array(devices), ("rows",)), (PartitionSpec(), PartitionSpec("rows"))
        whole, split = (NamedSharding(mesh, spec) for spec in specs)  # type: ignore[assignment]
        lead = (len(devices),)  # type: ignore[assignment]
        function = jax.shard_map(
            on_device, mesh=mesh, in_specs=specs, out_specs=specs[1], check_vma=False
        )
    with _tracing, _without_collecting(), jax.default_device(devices[0]):
        options = _cpu_options() if devices[0].platform == "cpu" else {}
        lowered = jax.jit(function).lower(
            [jax.ShapeDtypeStruct(leaf.shape, leaf.dtype, sharding=whole) for leaf in shared],
            [jax.ShapeDtypeStruct(lead + leaf.shape, leaf.dtype, sharding=split) for leaf in rows],
        )
    traced()
    brief = not (call.lanes or call.own_lanes) and sum(leaf.nbytes for leaf in rows) < _BRIEF_CALL
    return lowered.compile(options | _LIGHTLY if options and brief else options)


@lru_cache(maxsize=256)
def _slot(key: tuple) -> tuple[threading.Lock, list[Compiled]]:
    return threading.Lock(), []


def program(
    call: Call, devices: tuple[jax.Device, ...], companions: Companions | None = None
) -> Compiled:
    """The compiled program of a call, from this process, from the disk or from the compiler.

    Unless it is in this process, its `companions` are made ready beside it, on other threads.
    """
    leaves, tree = jax.tree.flatten((call.shared, call.rows))
    shapes = tuple([(leaf.shape, leaf.dtype) for leaf in leaves])
    code = call.kernel, call.static, call.lanes
    lock, ready = _slot((code, tree, shapes, devices))

    def start_companions(compiling: bool = True) -> None:
        with contextlib.suppress(RuntimeError):  # no thread can start once the interpreter exits
            for other in companions(compiling) if companions else ():
                _background.submit(program, other, devices)

    with lock:
        if not ready:
            path = disk_cache.entry(code, repr((tree, shapes)), devices)
            if path is not None and os.path.exists(path):
                start_companions(compiling=False)
            with precise():
                if path is None or (compiled := disk_cache.load(path, devices)) is None:
                    compiled = _compile(call, devices, start_companions, path is not None)
                    if path is not None:
                        disk_cache.store(path, compiled)
            ready.append(compiled)
    return ready[0]


def _check_cancelled() -> None:
    if (cancelled := getattr(worker, "cancelled", None)) is not None and cancelled.is_set():
        raise CancelledError


def run_chunks(
    calls: Iterable[Call], large: bool, companions: Companions | None = None
) -> list[Arrays]:
    """The result of each call, as NumPy arrays. The calls differ only in the values of `rows`.

    If the work is `large`, they are dealt out to all the devices.
    """
    calls, devices, results = iter(calls), target_devices(large), list[Arrays]()
    with precise():
        while dealt := list(islice(calls, len(devices))):
            _check_cancelled()
            compiled = program(dealt[0], devices, companions)
            rows: Arrays = dealt[0].rows
            if len(devices) > 1:  # a device that is left without a call repeats another's
                every = [own.rows for own in islice(cycle(dealt), len(devices))]
                rows = jax.tree.map(lambda *parts: np.stack(parts), *every)
            shared, rows = jax.tree.leaves(dealt[0].shared), jax.tree.leaves(rows)
            try:
                result = _fetch(compiled(shared, rows), sum(a.nbytes for a in rows))
            except (KeyboardInterrupt, CancelledError):
                # XLA cannot stop a call, and its client waits for them all when it is freed. A
                # reference that is never given back lets the interpreter exit at once.
                ctypes.pythonapi.Py_IncRef(ctypes.py_object(devices[0].client))
                raise
            each = (jax.tree.map(itemgetter(i), result) for i in range(len(dealt)))
            results += each if len(devices) > 1 else [result]
    return results


def _fetch(result: Arrays, size: int) -> Arrays:
    """Wait for a result, in a way that Ctrl-C or the cancelling of this thread's work can end."""
    first = jax.tree.leaves(result)[0]
    while size > _LONG_CALL and getattr(worker, "cancelled", None) and not first.is_ready():
        _check_cancelled()
        time.sleep(0.001)
    # `block_until_ready` looks out for signals, and `asarray` does not.
    return jax.tree.map(lambda leaf: np.asarray(leaf.block_until_ready()), result)


def concatenate(trees: Sequence[Arrays]) -> Arrays:
    """Join pytrees of one structure along the first axis of each array."""
    return jax.tree.map(lambda *parts: np.concatenate(parts), *trees)


def map_rows(
    kernel: Callable[..., Arrays],
    static: tuple,
    rows: Callable[[np.ndarray], tuple],
    count: int,
    lanes: int,
    large: bool,
    shared: tuple = (),
    keep: Any = ...,
) -> Arrays:
    """The kernel's results for `count` rows, vmapped `lanes` at a time.

    `rows` gives the arguments at some positions, and `keep` indexes each array of results.
    """
    size = lanes * _DEPTH if large and 1 < lanes <= count // (2 * _DEPTH) else lanes

    def call(first: int) -> Call:
        chunk = rows(np.minimum(np.arange(first, first + size), count - 1))
        chunk = chunk if lanes > 1 else jax.tree.map(lambda leaf: leaf[0], chunk)
        return Call(kernel, static, chunk, shared, lanes * (lanes > 1))

    def kept(*parts: np.ndarray) -> np.ndarray:
        return np.concatenate([(part if lanes > 1 else part[None])[keep] for part in parts])[:count]

    return jax.tree.map(kept, *run_chunks(map(call, range(0, count, size)), large))
