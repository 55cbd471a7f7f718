"""An effect times any JAX function of the time and the regressors."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import NoReturn

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jarma._checks import is_finite
from jarma._data import Batch
from jarma.core._shapes import Shape

from ._term import Term, Times, checked_name


def _evaluated(options: tuple, t: Array, inputs: Array, values: Array) -> Array:
    f, parameters, regressors = options
    given = dict(zip(parameters, values, strict=True))
    return jnp.asarray(f(t, inputs[:, np.array(regressors, int)], **given), t.dtype)[..., None]


@dataclass(frozen=True)
class Function(Term):
    """The column `f(t, exog, **parameters)`. `regressors` names the columns of `exog`."""

    f: Callable[..., Array]
    name: str
    parameters: tuple[str, ...]
    start: tuple[float, ...]
    regressors: tuple[str, ...] = ()

    @property
    def names(self) -> tuple[str, ...]:
        return (self.name, *(f"{self.name}.{own}" for own in self.parameters))

    def _columns(self, times: Times) -> np.ndarray:
        return np.outer(times.positions, np.ones(len(self.names)))

    def _shape(self, slots: tuple[str, ...]) -> Shape:
        # The values of a regressor with a transfer function are in the slot of its first weight.
        places = tuple(slots.index(x if x in slots else f"{x}.w0") for x in self.regressors)
        options = self.f, self.parameters, places
        return Shape(_evaluated, options, slots.index(self.name), 1, self.start, False)

    def _bound(self, panel: Batch, axes: list[Times]) -> Term:
        count, rows = len(panel.exog_names), 13
        run = partial(_evaluated, (self.f, self.parameters, range(count)))
        try:
            found = jax.eval_shape(run, np.ones(rows), np.ones((rows, count)), np.array(self.start))
        except (TypeError, IndexError) as error:
            raise TypeError(
                f"The function of the term {self.name!r} failed: {str(error).splitlines()[0]} "
                "Write it with jax.numpy, as f(t, exog, **parameters), where t is a vector of any "
                f"length and exog an array with the columns {list(panel.exog_names)}."
            ) from error
        if found.shape != (rows, 1):
            raise ValueError(f"The function of {self.name!r} must give a value for each t.")
        return replace(self, regressors=panel.exog_names)

    def _saved(self) -> NoReturn:
        raise TypeError(
            f"The term {self.name!r} holds a function, which a file cannot. Keep the code that "
            "makes the fit, or fit it with the term's values as a regressor."
        )


def function(f: Callable[..., Array], start: Mapping[str, float], name: str) -> Term:
    """An effect times `f(t, exog, **parameters)`, whose parameters are estimated with the rest.

    A fit with such a term cannot be saved to a file.

    Args:
        f: A function written with `jax.numpy`. `t` is the vector of positions from 0, and `exog`
            the (time, regressor) array of all the regressors. It gives a value for each time, which
            must not depend on later rows: those may be padding.
        start: A first guess at each parameter, by name.
        name: The name of the effect. The parameter "rate" is then called "name.rate".
    """
    if not callable(f):
        raise TypeError(f"f must be a function f(t, exog, **parameters); got {f!r}.")
    named = isinstance(start, Mapping) and all(isinstance(key, str) for key in start)
    if not (named and all(map(is_finite, start.values()))):
        raise TypeError(f'start must map names to numbers, such as {{"rate": 0.1}}; got {start!r}.')
    return Function(f, checked_name(name), tuple(start), tuple(map(float, start.values())))
