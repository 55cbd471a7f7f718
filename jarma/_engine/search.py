"""Play the rounds of the core's search on a group, and queue the descents that have a budget."""

from __future__ import annotations

from collections.abc import Iterator

import jax
import numpy as np

from jarma.core._fitting import search as rules
from jarma.core._fitting.descent import Descent, not_run
from jarma.core._fitting.search import Round, Search
from jarma.core._recursion.arrays import take
from jarma.core._spec import layout

from .prepare import Group
from .queue import descend
from .settings import Settings

# The most descents to hold at once.
_MOST_DESCENTS = 2**16


def put(whole: Descent, index: object, part: Descent) -> None:
    for old, new in zip(jax.tree.leaves(whole), jax.tree.leaves(part), strict=True):
        old[index] = new


def _play(search: Search, group: Group, descents: Descent, rule: Round) -> bool:
    """Play one round, and say whether any descent ran in it."""
    budget = rule(search, group.problem, group.known, descents)
    if (chosen := np.nonzero(budget > 0))[0].size:
        known = rules.known_peak(descents, budget)[chosen]
        after = descend(
            group, search.optimizer, chosen[0], descents.x[chosen], budget[chosen], known
        )
        put(descents, chosen, after._replace(steps=descents.steps[chosen] + after.steps))
    return bool(chosen[0].size)


def _unstarted(search: Search, group: Group, guess: np.ndarray | None, count: int) -> Descent:
    x = rules.starts_of(search, group.problem, group.known, guess, count)
    return not_run(x, group.dropped.shape[1] + 1)


def search(
    group: Group, settings: Settings, guess: np.ndarray | None = None
) -> Iterator[tuple[Group, Descent]]:
    """Yield parts of the group, each with its (series, start) descents.

    A `guess` at the coefficients of each series is one more start. With `starts=1` it is the only
    one.
    """
    options = settings.starts, settings.optimizer, settings.max_steps, guess is not None
    search = Search(layout(settings.spec), group.config, *options)
    opened = _unstarted(search, group, guess, search.opening)
    _play(search, group, opened, rules.open_round)
    doubtful = rules.starts_wanted(search, group.problem, group.known, opened) > search.opening
    if not doubtful.all():
        part, descents = group.take(~doubtful), take(opened, ~doubtful)
        _play(search, part, descents, rules.closing_round)
        yield part, descents
    if doubtful.any():
        rows = np.flatnonzero(doubtful)
        count = int(rules.most_starts(search, group.problem.size[rows]).max())
        for own in np.array_split(rows, min(-(-len(rows) * count // _MOST_DESCENTS), len(rows))):
            part = group.take(own)
            descents = _unstarted(search, part, None if guess is None else guess[own], count)
            put(descents, np.s_[:, : search.opening], take(opened, own))
            # Once a round of trials has nothing to run, neither have the later ones.
            for _ in range(rules.TRIAL_ROUNDS):
                if not _play(search, part, descents, rules.trial_round) or descents.steps.all():
                    break
            _play(search, part, descents, rules.survivor_round)
            _play(search, part, descents, rules.closing_round)
            yield part, descents
