"""Bring the rows of each series of a Dask frame into one partition.

Dask's own shuffle would move every row and lose their order. Here the series keep the order in
which they first appear, so a frame that is sorted by id moves only the rows at its seams.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from jarma._runtime.jobs import task

from .entries import Columns, checked_table
from .long_frames import read_ids
from .ragged import starts_of
from .survey import Survey, checksum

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


def _sort_rows(
    picked: Sequence[str],
    columns: Columns,
    surveyed: int,
    homes: dict[Any, int],
    first: int,
    partition: Any,
) -> tuple[Rows, np.ndarray]:
    """The rows of a partition in the order of their groups, and the group of each."""
    table = checked_table(partition, picked, columns)
    codes, ids = read_ids(table, columns.ids)
    if checksum(table, codes, picked, columns) != surveyed:
        raise RuntimeError(CHANGED)
    home = np.array([*(homes[key] for key in ids.keys), -1])[codes]
    order = np.argsort(home, kind="stable")
    return Rows(partition.iloc[order], first + order), home[order]


def _share(home: int, ordered: tuple[Rows, np.ndarray]) -> Rows:
    rows, homes = ordered
    span = slice(*homes.searchsorted([home, home + 1]))
    return Rows(rows.frame.iloc[span], rows.numbers[span])


def regroup(
    partitions: Sequence[Any], surveys: Sequence[Survey], picked: Sequence[str], columns: Columns
) -> list[Group]:
    """Groups of whole series, each about as large as a partition. None is empty."""
    totals: dict[Any, int] = {}
    for part in surveys:
        for key, run in zip(part.ids.keys, part.run_of, strict=True):
            totals[key] = totals.get(key, 0) + len(part.runs[run])
    firsts = starts_of(np.array([part.rows for part in surveys], np.int64))
    # A series goes to the partition where it would start if all were laid end to end.
    starts = starts_of(np.array(list(totals.values()), np.int64))
    homes = dict(zip(totals, (firsts.searchsorted(starts, "right") - 1).tolist(), strict=True))
    members: dict[int, list[Any]] = {}
    for key, home in homes.items():
        members.setdefault(home, []).append(key)
    groups = {home: Group(tuple(keys), []) for home, keys in members.items()}
    for partition, part, first in zip(partitions, surveys, firsts.tolist(), strict=True):
        its_homes = {key: homes[key] for key in part.ids.keys}
        ordered = task(_sort_rows, picked, columns, part.checksum, its_homes, first, on=[partition])
        for home in set(its_homes.values()):
            groups[home].sources.append(task(_share, home, on=[ordered]))
    return list(groups.values())
