"""The Box-Cox transformation, its inverse, and the estimation of λ.

The transformation is (y^λ - c)/λ, or log y for λ = 0. The constant c is 1, unless y^λ is so small
that its digits would be lost beside 1, as for λ = -1 and values of 1e15. Then c is 0, which moves
the mean and changes nothing else.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from jarma._data import Note
from jarma.core._methods import METHODS
from jarma.core._recursion.arrays import take
from jarma.core._spec import layout

from .settings import Block, Estimates, Settings

Number = np.ndarray | float
Estimator = Callable[[Settings, Block, np.ndarray | None], tuple[Estimates, object, object]]

LOWEST, HIGHEST = -1.0, 2.0
# Half a unit apart, the grid cannot step over the one broad peak. Five halvings then leave a
# spacing of 1/64, over which the profile is a parabola.
_GRID = np.linspace(LOWEST, HIGHEST, 7)
_HALVINGS = 5
_SMALLEST = 1e-9  # the y^λ that keeps seven digits beside 1


def constant_of(values: np.ndarray, power: np.ndarray) -> np.ndarray:
    """The constant c for each row of the values, under its own λ."""
    if np.isnan(power).all():
        return np.ones(len(values))
    with np.errstate(all="ignore"):
        largest = np.fmax.reduce(values ** power[:, None], 1)
    return np.where((largest > 0) & (largest < _SMALLEST), 0.0, 1.0)


def transform(values: np.ndarray, power: np.ndarray, constant: Number = 1.0) -> np.ndarray:
    """Transform each row by its own λ and c. The λ NaN stands for no transformation."""
    if np.isnan(power).all():
        return values
    power, constant = power[:, None], np.reshape(constant, (-1, 1))
    with np.errstate(all="ignore"):
        logs = np.log(values)
        powers = np.where(constant, np.expm1(power * logs), values**power)
        return np.where(np.isnan(power), values, np.where(power == 0, logs, powers / power))


def transformed(block: Block, power: np.ndarray, constant: np.ndarray | None = None) -> Block:
    """The block after `transform`, by default with the constants that suit its values."""
    constant = constant_of(block.values, power) if constant is None else constant
    return block._replace(values=transform(block.values, power, constant))


def invert(values: np.ndarray, power: Number, constant: Number = 1.0) -> np.ndarray:
    """Undo `transform`. Values past its range go to that end of it: 0 or infinity."""
    if np.isnan(power).all():
        return values
    with np.errstate(all="ignore"):
        inside = np.maximum(power * values, -constant)
        logs = np.where(constant, np.log1p(inside), np.log(inside))
        return np.exp(np.where(power == 0, values, logs / power))


def inverted_moments(
    mean: np.ndarray, stderr: np.ndarray, power: Number, constant: Number = 1.0
) -> tuple[np.ndarray, np.ndarray]:
    """The mean and standard deviation of `invert` of a normal variable.

    For λ < 0 neither exists, and the usual second-order expansion stands in.
    """
    nodes, weights = np.polynomial.hermite_e.hermegauss(48)
    with np.errstate(all="ignore"):
        median, first, second = invert(mean, power, constant), 0.0, 0.0
        for node, weight in zip(nodes, weights / weights.sum(), strict=True):
            away = invert(mean + node * stderr, power, constant) - median
            first, second = first + weight * away, second + weight * away**2
        relative = stderr / (constant + power * mean)
        shift = np.where(power < 0, median * (1 - power) * relative**2 / 2, first)
        spread = np.where(power < 0, median * relative, np.sqrt(np.maximum(second - first**2, 0)))
    return median + shift, spread


def domain_faults(values: np.ndarray, boxcox: float | str | None) -> dict[int, str]:
    """The fault, of the kind "boxcox", of each row with a value that cannot be transformed."""
    if boxcox is None:
        return {}
    zero_is_fine = not isinstance(boxcox, str) and boxcox > 0
    bad, accepted = (values < 0, "of 0 or more") if zero_is_fine else (values <= 0, "above 0")
    limit, first = f"boxcox={boxcox!r} accepts only values {accepted}", bad.argmax(1)
    text = "{}, but the series has {:g} at position {}. Shift the series, or leave boxcox out."
    rows = np.flatnonzero(bad.any(1)).tolist()
    return {i: Note(text.format(limit, values[i, first[i]], first[i]), "boxcox") for i in rows}


def best_power(
    settings: Settings, block: Block, estimate: Estimator
) -> tuple[np.ndarray, np.ndarray]:
    """Maximise the likelihood of the raw series over λ: a grid, then bisection, then a parabola.

    Returns λ and its standard error. A formula maximises nothing, so it gets the λ of exact ML.
    """
    if not METHODS[settings.method].minimises:
        settings = replace(settings, method="ml")
    model, everyone = layout(settings.spec), np.arange(len(block.values))
    logs = np.log(block.values)
    counted = ~np.isnan(logs) & (np.cumsum(~np.isnan(logs), axis=1) > model.startup)
    if (model.startup or model.free[model.mean]) and not model.held[model.effects].any():
        # The units cannot matter here, and in the series' own the powers lose no precision.
        logs -= (np.where(counted, logs, 0).sum(1) / np.maximum(counted.sum(1), 1))[:, None]
    block, jacobian = block._replace(values=np.exp(logs)), np.where(counted, logs, 0).sum(1)

    def profile(powers: np.ndarray, guess: np.ndarray | None) -> tuple[np.ndarray, np.ndarray]:
        rows = np.repeat(everyone, powers.shape[1])
        stacked = transformed(block.take(rows), powers.ravel())
        own = settings if guess is None else replace(settings, starts=1)
        found = estimate(own, stacked, take(guess, rows))[0]
        values = found.loglik.reshape(powers.shape) + (powers - 1) * jacobian[:, None]
        vectors = found.vector.reshape(*powers.shape, -1)
        return np.nan_to_num(values, nan=-np.inf, neginf=-np.inf), vectors

    powers, step = np.tile(_GRID, (len(everyone), 1)), _GRID[1] - _GRID[0]
    values, vectors = profile(powers, None)
    for _ in range(_HALVINGS):
        # Among equals, as for a constant series, take the one nearest to no transformation.
        best = np.lexsort((np.abs(powers - 1), -values))[:, 0]
        step /= 2
        centre = np.clip(powers[everyone, best], LOWEST + step, HIGHEST - step)
        powers = centre[:, None] + step * np.array([-1, 0, 1])
        values, vectors = profile(powers, vectors[everyone, best])
    with np.errstate(all="ignore"):
        low, middle, high = values.T
        bend = (middle - low) + (middle - high)
        peaked = bend > 0
        shift = np.where(peaked, (high - low) / (2 * bend), np.sign(high - low))
        shift = np.clip(np.nan_to_num(shift), -1, 1)
        return centre + step * shift, np.where(peaked, step / np.sqrt(bend), np.nan)
