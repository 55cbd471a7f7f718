"""The engine lowers for accelerators. Nothing here is compiled or run."""

from functools import partial

import jax
import jax.numpy as jnp
import pytest
from jax import export

from jarma.core import Spec, estimate
from jarma.core._fitting.descent import DescentTask, descend_many
from jarma.core._fitting.standardising import fill, standardise
from jarma.core._inference import hessian
from jarma.core._methods import METHODS
from jarma.core._prediction import predict, prediction_task
from jarma.core._recursion.problem import config_of
from jarma.core._simulation import KINDS, BootstrapSource, LinearFilter, replicate
from jarma.core._spec import layout

SPEC, LENGTH, ROWS = Spec((1, 0, 1)), 32, 4
SEARCHES = ("css", "uls", "ml")
# The batch kernels serve only the friendly API, which works in float64.
float64_only = pytest.mark.parametrize("dtype", ["float64"], indirect=True)


@pytest.fixture(params=["float32", "float64"])
def dtype(request):
    with jax.enable_x64(request.param == "float64"):
        yield jnp.dtype(request.param)


def assert_lowers(function, dtype, *arguments):
    """Shapes given as tuples stand for arrays of `dtype`."""
    arguments = [jax.ShapeDtypeStruct(a, dtype) if type(a) is tuple else a for a in arguments]
    exported = export.export(jax.jit(function), platforms=("cuda", "tpu"))(*arguments)
    assert exported.platforms == ("cuda", "tpu")
    floats = {out.dtype for out in exported.out_avals if jnp.issubdtype(out.dtype, jnp.floating)}
    assert floats == {dtype}
    assert "lapack" not in exported.mlir_module()
    assert "xla_cpu_small_call" not in exported.mlir_module()


def problem_of(method, y, gaps=False, spec=SPEC):
    filled = fill(layout(spec), y, jnp.zeros((0, y.size), y.dtype), gaps)
    return standardise(spec, METHODS[method], filled, gaps).problem


def refit(method, series, x):
    numbers, inverse = jnp.zeros(ROWS), jnp.tile(jnp.eye(2), (ROWS, 1, 1))
    tasks = DescentTask(
        x, inverse, jnp.full(ROWS, 100, "int32"), numbers, numbers, jnp.zeros((ROWS, 3))
    )
    config = config_of(SPEC, METHODS[method])._replace(lanes=2)
    problems = jax.vmap(partial(problem_of, method))(series)
    return descend_many(config, None, problems, jnp.arange(ROWS, dtype="int32"), tasks)


def draw(kind, dtype):
    """A function from a source to some replicates, and the shapes of a source."""
    vector, count = jax.ShapeDtypeStruct((LENGTH,), dtype), jax.ShapeDtypeStruct((), "int64")
    model = LinearFilter(*(jax.ShapeDtypeStruct(shape, dtype) for shape in [(2,), (2,), (2, 2)]))
    source = BootstrapSource(
        jax.ShapeDtypeStruct((2,), "uint32"), model, *[vector] * 3, count, count
    )

    def replicates(source):
        return jax.vmap(partial(replicate, ROWS, kind, source))(jnp.arange(ROWS, dtype="uint32"))

    return replicates, source


@pytest.mark.parametrize("method", ["mom", *SEARCHES])
def test_estimators(method, dtype):
    assert_lowers(partial(estimate, SPEC, method=method), dtype, (LENGTH,))


@pytest.mark.parametrize(("method", "gaps"), [*((m, False) for m in SEARCHES), ("ml", True)])
def test_hessians(method, gaps, dtype):
    def curvature(y, vector):
        return hessian(config_of(SPEC, METHODS[method], gaps), problem_of(method, y, gaps), vector)

    assert_lowers(curvature, dtype, (LENGTH,), (4,))


def test_the_covariance_of_the_moments(dtype):
    spec, method = Spec((1, 0, 2)), METHODS["mom"]

    def covariance(y, vector):
        return method.covariance(config_of(spec, method), problem_of("mom", y, spec=spec), vector)

    assert_lowers(covariance, dtype, (LENGTH,), (5,))


@float64_only
@pytest.mark.parametrize("kind", KINDS)
def test_replicates(kind, dtype):
    replicates, source = draw(kind, dtype)
    assert_lowers(replicates, dtype, source)


@float64_only
@pytest.mark.parametrize("method", SEARCHES)
def test_the_bootstrap_with_the_batch_kernel_as_its_refit(method, dtype):
    replicates, source = draw("parametric", dtype)
    assert_lowers(lambda source, x: refit(method, replicates(source), x), dtype, source, (ROWS, 2))


def curvature(y, spec=SPEC):
    config = config_of(spec, METHODS["ml"])._replace(lanes=1)
    return hessian(config, problem_of("ml", y, spec=spec), jnp.ones(4))


def descents(y):
    return refit("ml", jnp.tile(y, (ROWS, 1)), jnp.zeros((ROWS, 2)))


def predictions(y):
    return predict(1, prediction_task(layout(SPEC), jnp.ones(4) / 2, y, False)[0])


@float64_only
@pytest.mark.parametrize("kernel", [curvature, descents, predictions])
@pytest.mark.parametrize("platform", ["cpu", "gpu"])
def test_only_a_cpu_gets_loops_over_time_whose_length_is_traced(
    kernel, platform, monkeypatch, dtype
):
    monkeypatch.setattr(jax, "default_backend", lambda: platform)
    program = str(jax.make_jaxpr(lambda y: kernel(y))(jnp.ones(LENGTH)))
    # The minimiser's own loop has no fixed length on any device.
    traced = program.count("while[") > (kernel is descents)
    assert (traced, f"length={LENGTH}" in program) == (platform == "cpu", platform == "gpu")


@float64_only
def test_a_long_period_calls_no_lapack_whose_threads_would_spin(dtype):
    hourly = jax.jit(partial(curvature, spec=Spec((1, 0, 0), (1, 0, 0, 168))))
    assert "lapack" not in hourly.lower(jnp.ones(400)).as_text()
