"""jarma's method from scratch, for an ARMA(1,1): scan, likelihood, optax, Hessian and vmap."""

import jax
import jax.numpy as jnp
import optax
from jax import Array, lax
from jax.scipy.stats import norm

import jarma

truth = jarma.Params(ar=[0.7], ma=[0.4], mean=5.0, sigma2=2.0)
y = jnp.asarray(jarma.simulate((1, 0, 1), truth, 300))


def errors(params: Array, y: Array) -> Array:
    """e[t] = z[t] - φ z[t-1] - θ e[t-1], where z = y - μ and the first error is 0."""
    phi, theta, mean, _ = params

    def step(past: tuple, z: Array) -> tuple:
        error = z - phi * past[0] - theta * past[1]
        return (z, error), error

    return lax.scan(step, (y[0] - mean, 0.0), y[1:] - mean)[1]


def loss(params: Array, y: Array) -> Array:
    """Minus the Gaussian log-likelihood, scaled up from n - 1 errors to n values as R does."""
    return -len(y) * norm.logpdf(errors(params, y), scale=jnp.sqrt(params[3])).mean()


def estimate(y: Array, start: Array) -> Array:
    optimizer = optax.adam(optax.cosine_decay_schedule(0.05, 1000))

    def step(carried: tuple, _: None) -> tuple:
        params, state = carried
        change, state = optimizer.update(jax.grad(loss)(params, y), state)
        return (params + change, state), None

    return lax.scan(step, (start, optimizer.init(start)), length=1000)[0][0]


def simulate(params: Array, key: Array) -> Array:
    """The recursion the other way round: from normal errors to a series that starts as y does."""
    phi, theta, mean, sigma2 = params

    def step(past: tuple, error: Array) -> tuple:
        z = phi * past[0] + theta * past[1] + error
        return (z, error), mean + z

    noise = jnp.sqrt(sigma2) * jax.random.normal(key, (len(y) - 1,))
    return jnp.append(y[0], lax.scan(step, (y[0] - mean, 0.0), noise)[1])


params = estimate(y, jnp.array([0.0, 0.0, y.mean(), y.var()]))
stderr = jnp.sqrt(jnp.diag(jnp.linalg.inv(jax.hessian(loss)(params, y))))
keys = jax.random.split(jax.random.key(0), 200)
replicates = jax.vmap(lambda key: estimate(simulate(params, key), params))(keys)

fit = jarma.fit(y, order=(1, 0, 1), method="css")
print("        estimate     jarma   Hessian     jarma bootstrap")
columns = params, fit.coef.values(), stderr, jnp.sqrt(jnp.diag(fit.cov)), replicates.std(0)
for name, *row in zip(fit.names, *columns, strict=True):
    print(f"{name:<6}" + "".join(f"{value:10.4f}" for value in row))
