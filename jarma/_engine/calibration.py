"""The law of the likelihood-ratio statistic at a value of one parameter, by simulation."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np

from jarma.core._spec import holding, layout

from .blocks import Block
from .boxcox import transformed
from .estimation import estimate_block
from .resampling import Plan, draw, guesses, make_plan, map_replicates
from .settings import Point, Settings


def _holding(settings: Settings, name: str, value: float) -> Settings:
    return replace(settings, spec=holding(settings.spec, name, value))


def _ratios(plan: Plan, first: int, stop: int, name: str, value: float) -> np.ndarray:
    block, guess = draw(plan, first, stop), guesses(plan, stop - first)
    held = _holding(plan.settings, name, value)
    free, restricted = (estimate_block(own, block, guess)[0] for own in (plan.settings, held))
    return np.maximum(2 * (free.loglik - restricted.loglik), 0)


def null_ratios(
    settings: Settings, block: Block, point: Point, name: str, value: float, count: int, seed: int
) -> np.ndarray:
    """The statistic on series drawn from the best model with `name` at `value`; NaN if it fails."""
    settings = replace(settings, optimizer=None, max_steps=None)
    guess, sample = point.vector[:, : layout(settings.spec).n_arma], transformed(block, point.power)
    best = estimate_block(_holding(settings, name, value), sample, guess)[0]
    plan = make_plan(settings, block, point._replace(vector=best.vector), count=count, seed=seed)
    parts = map_replicates(partial(_ratios, name=name, value=value), plan, count)
    return np.concatenate([ratios for _, ratios in parts])
