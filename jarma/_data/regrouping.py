"""Bring the rows of each series of a Dask frame into one partition.

Dask's own shuffle would move every row and lose their order. Here the series keep the order in
which they first appear, so a frame that is sorted by id moves only the rows at its seams.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from jarma._parallel.schedulers import Scheduler, task

from .long_frames import long_table
from .ragged import starts_of
from .tables import factorize

CHANGED = (
    "The Dask frame no longer gives the rows that it gave at first. Persist it or write it to "
    "files that stay as they are, and fit again."
)


class Rows(NamedTuple):
    """Part of a pandas frame, with the number that each row has in the whole Dask frame."""

    frame: Any
    numbers: np.ndarray


class Group(NamedTuple):
    """The ids of some series, and the delayed `Rows` that together hold all of their rows."""

    keys: tuple[Any, ...]
    sources: list[Any]


def _codes(id_col: str, partition: Any) -> tuple[np.ndarray, list[Any]]:
    codes, keys = factorize(long_table(partition, id_col, None)[id_col])
    if (codes < 0).any():
        raise ValueError(f"The column {id_col!r} has a row with no id. Fill it in or drop the row.")
    return codes, keys


def _count_rows(id_col: str, partition: Any) -> dict[Any, int]:
    codes, keys = _codes(id_col, partition)
    return dict(zip(keys, np.bincount(codes).tolist(), strict=True))


def _sort_rows(
    id_col: str, homes: dict[Any, int], first: int, partition: Any
) -> tuple[Rows, np.ndarray]:
    """The rows of a partition in the order of their groups, and the group of each."""
    codes, keys = _codes(id_col, partition)
    if homes.keys() != set(keys):
        raise RuntimeError(CHANGED)
    home = np.array([homes[key] for key in keys])[codes]
    order = np.argsort(home, kind="stable")
    return Rows(partition.iloc[order], first + order), home[order]


def _share(home: int, ordered: tuple[Rows, np.ndarray]) -> Rows:
    rows, homes = ordered
    span = slice(*homes.searchsorted([home, home + 1]))
    return Rows(rows.frame.iloc[span], rows.numbers[span])


def regroup(frame: Any, id_col: str, scheduler: Scheduler, executor: Any) -> list[Group]:
    """Groups of whole series, each about as large as a partition. None is empty."""
    partitions = frame.to_delayed()
    counts = scheduler.run([task(_count_rows, id_col, on=[own]) for own in partitions], executor)
    totals: dict[Any, int] = {}
    for own in counts:
        for key, count in own.items():
            totals[key] = totals.get(key, 0) + count
    firsts = starts_of(np.array([sum(own.values()) for own in counts], np.int64))
    # A series goes to the partition where it would start if all were laid end to end.
    starts = starts_of(np.array(list(totals.values()), np.int64))
    homes = dict(zip(totals, (firsts.searchsorted(starts, "right") - 1).tolist(), strict=True))
    members: dict[int, list[Any]] = {}
    for key, home in homes.items():
        members.setdefault(home, []).append(key)
    groups = {home: Group(tuple(keys), []) for home, keys in members.items()}
    for partition, own, first in zip(partitions, counts, firsts.tolist(), strict=True):
        own_homes = {key: homes[key] for key in own}
        ordered = task(_sort_rows, id_col, own_homes, first, on=[partition])
        for home in set(own_homes.values()):
            groups[home].sources.append(task(_share, home, on=[ordered]))
    return list(groups.values())
