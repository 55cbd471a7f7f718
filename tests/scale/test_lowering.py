"""The engine lowers for accelerators. Nothing here is compiled or run."""

from functools import partial

import jax
import jax.numpy as jnp
import pytest
from jarma.core._objectives import pose
from jax import export

from jarma.core import Spec, estimate
from jarma.core._descent import Task, descend_many
from jarma.core._inference import hessian
from jarma.core._moments import moment_covariance
from jarma.core._problem import form_of
from jarma.core._resampling import KINDS, Scheme, Source, replicate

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


def problem_of(y, gaps=False):
    return pose(SPEC, y, jnp.zeros((0, y.size), y.dtype), gaps)


def refit(method, series, x):
    weights = jnp.zeros(ROWS, x.dtype)
    tasks = Task(jax.vmap(problem_of)(series), x, jnp.full(ROWS, 100), weights)
    return descend_many(form_of(SPEC, method), None, 2, tasks)


def draw(scheme, dtype):
    """A function from a source to some replicates, and the shapes of a source."""
    number, vector = jax.ShapeDtypeStruct((), dtype), jax.ShapeDtypeStruct((LENGTH,), dtype)
    count, seed = jax.ShapeDtypeStruct((), "int32"), jax.ShapeDtypeStruct((2,), "uint32")
    coefficients = jax.ShapeDtypeStruct((2,), dtype)
    source = Source(seed, coefficients, number, number, vector, count, vector, vector, count, count)

    def replicates(source):
        return jax.vmap(partial(replicate, scheme, source))(jnp.arange(ROWS, dtype="uint32"))

    return replicates, source


@pytest.mark.parametrize("method", ["mom", *SEARCHES])
def test_estimators(method, dtype):
    assert_lowers(partial(estimate, SPEC, method=method), dtype, (LENGTH,))


@pytest.mark.parametrize(("method", "gaps"), [*((m, False) for m in SEARCHES), ("ml", True)])
def test_hessians(method, gaps, dtype):
    def curvature(y, vector):
        return hessian(form_of(SPEC, method), problem_of(y, gaps), vector)

    assert_lowers(curvature, dtype, (LENGTH,), (4,))


def test_the_covariance_of_the_moments(dtype):
    assert_lowers(partial(moment_covariance, Spec((1, 0, 2))), dtype, (5,), ())


@float64_only
@pytest.mark.parametrize(
    ("kind", "start"),
    [*((kind, "stationary") for kind in KINDS), ("residual", "projected"), ("wild", "continued")],
)
def test_replicates(kind, start, dtype):
    replicates, source = draw(Scheme(SPEC, kind, start), dtype)
    assert_lowers(replicates, dtype, source)


@float64_only
@pytest.mark.parametrize("method", SEARCHES)
def test_the_bootstrap_with_the_batch_kernel_as_its_refit(method, dtype):
    replicates, source = draw(Scheme(SPEC, "parametric", "stationary"), dtype)
    assert_lowers(lambda source, x: refit(method, replicates(source), x), dtype, source, (ROWS, 2))
