"""The core under `jax.shard_map`, whose default options check which values vary by device."""

import jax
import numpy as np
import pytest

from jarma import core

SPEC, PARAMS = core.Spec((3, 0, 1)), core.Params(ar=[0.5, 0.1, 0.0], ma=[0.2])
SERIES = np.random.default_rng(0).standard_normal((len(jax.devices()), 30))


def sharded(function):
    rows, mesh = jax.sharding.PartitionSpec("rows"), jax.sharding.Mesh(jax.devices(), ("rows",))
    return jax.jit(jax.shard_map(jax.vmap(function), mesh=mesh, in_specs=rows, out_specs=rows))


def test_the_likelihood_and_its_gradient_are_those_without_it():
    both = jax.value_and_grad(lambda y: core.loglik(core.Spec((1, 0, 0)), core.Params(ar=[0.5]), y))
    value, gradient = sharded(both)(SERIES)
    precision = np.linalg.inv(0.5 ** abs(np.subtract.outer(range(30), range(30))) / 0.75)
    squares = (SERIES @ precision * SERIES).sum(1)
    np.testing.assert_allclose(value, (np.log(0.75) - 30 * np.log(2 * np.pi) - squares) / 2)
    np.testing.assert_allclose(gradient, -SERIES @ precision, atol=1e-12)


FUNCTIONS = {
    "css": lambda y: core.css(SPEC, PARAMS, y),
    "estimate": lambda y: core.estimate(SPEC, y, starts=2).params.sigma2,
    "moments": lambda y: core.estimate(SPEC, y, "mom").params.sigma2,
    "stderr": lambda y: core.stderr(SPEC, PARAMS, y, gaps=True).sigma2,
    "forecast": lambda y: core.forecast(SPEC, PARAMS, y, 1)[0][0],
    "simulate": lambda y: core.simulate(SPEC, PARAMS, jax.random.key(y[0].astype(int)), 9)[0],
    "parameters": lambda x: core.loglik(SPEC, core.constrain(SPEC, x[:6]), SERIES[0]),
}


@pytest.mark.parametrize("name", FUNCTIONS)
def test_every_loop_can_be_traced(name):
    assert sharded(FUNCTIONS[name]).eval_shape(SERIES).shape == (len(SERIES),)
