"""All the terms of one model, and their columns beside the regressors of a panel."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from jarma._checks import flag
from jarma._data import Batch
from jarma.core._shapes import Shapes

from ._calendar import Holidays
from ._fourier import Fourier, read_fourier
from ._outliers import FoundOutliers
from ._term import Term, Times


@dataclass(frozen=True, eq=False)
class Terms:
    """The terms of a model.

    Attributes:
        items: The terms, in the order of their slots: the caller's, then all the Fourier terms as
            one, then any outliers that were found.
        offset: As in `Times`.
        search: Whether each estimation searches for outliers.
    """

    items: tuple[Term, ...] = ()
    offset: int = 0
    search: bool = False

    @classmethod
    def read(
        cls,
        fourier: Mapping[float, int] | None,
        terms: Term | Iterable[Term] | None = None,
        outliers: bool = False,
    ) -> Self:
        """Check the options that name terms."""
        listed = list(terms) if isinstance(terms, Iterable) else [terms] * (terms is not None)
        if not all(isinstance(term, Term) for term in listed):
            raise TypeError(
                f"terms must be a list such as [jarma.terms.step(28)]; got {terms!r}. Columns of "
                "your own go in exog."
            )
        items: list[Any] = listed + ([] if fourier is None else [read_fourier(fourier)])
        harmonics = [pair for term in items if isinstance(term, Fourier) for pair in term.harmonics]
        items = [term for term in items if not isinstance(term, Fourier)]
        items += [Fourier(tuple(harmonics))] * bool(harmonics)
        return cls(tuple(items), search=flag(outliers, "outliers"))

    def bound(self, panel: Batch) -> Self:
        """The terms as they are fitted to a panel, or an error if they do not suit it."""
        if not self.items:
            return self
        axes = [times for times in self.axes(panel, 0)[0] if len(times.timeline)]
        bound = replace(self, items=tuple(term._bound(panel, axes) for term in self.items))
        taken = [*panel.exog_names, *bound.names]
        if twice := [name for name in bound.names if taken.count(name) > 1]:
            raise ValueError(
                f"Two terms or regressors have the name {twice[0]!r}. Drop one, or give it another "
                "name."
            )
        return bound

    @property
    def outliers(self) -> FoundOutliers | None:
        last = self.items[-1] if self.items else None
        return last if isinstance(last, FoundOutliers) else None

    def with_outliers(self, found: FoundOutliers | None) -> Self:
        """The same terms with these outliers in place of any earlier ones."""
        others = self.items if self.outliers is None else self.items[:-1]
        return replace(self, items=others if found is None else (*others, found))

    def components(self, exog: Sequence[str]) -> list[str]:
        """The component that each of a model's regressors belongs to. A plain one is its own."""
        pairs = (zip(term.names, term._components, strict=True) for term in self.items)
        labels = {name: label for own in pairs for name, label in own}
        return [labels.get(name, name) for name in exog]

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(name for term in self.items for name in term.names)

    @property
    def _replaced(self) -> dict[str, str]:
        return {old: new for term in self.items for old, new in term._replaced.items()}

    def after(self, exog: Sequence[str]) -> tuple[str, ...]:
        """The names of a model's regressors: those of `exog` that stay plain, then the terms'."""
        return (*(name for name in exog if name not in self._replaced), *self.names)

    def shapes(self, slots: tuple[str, ...]) -> Shapes:
        """The terms with parameters of their own, in a model whose regressors have these names."""
        return tuple(filter(None, (term._shape(slots) for term in self.items)))

    @property
    def has_holidays(self) -> bool:
        return any(isinstance(term, Holidays) for term in self.items)

    @property
    def harmonics(self) -> tuple[tuple[float, int], ...]:
        """The period and the number of harmonics of each Fourier term."""
        return next((term.harmonics for term in self.items if isinstance(term, Fourier)), ())

    def axes(self, panel: Batch, steps: int) -> tuple[list[Times], np.ndarray]:
        """The distinct time axes of a panel, and which of them each series has.

        Series without times share one axis, as long as the longest of them. With outliers, which
        differ between series, each has its own.
        """
        which = panel.timelines.which if self.outliers is None else np.arange(len(panel))
        longest_first = np.argsort(-panel.lengths, kind="stable")
        axes, first = np.unique(which[longest_first], return_index=True)
        times = [Times(panel.timeline(i), steps, self.offset, i) for i in longest_first[first]]
        return times, np.searchsorted(axes, which)

    def _tables(self, panel: Batch, steps: int) -> tuple[list[np.ndarray], np.ndarray]:
        """The (time, name) columns along each of those axes. A series with no times gets zeros."""
        axes, which = self.axes(panel, steps)
        tables = [
            np.hstack([term._columns(times) for term in self.items])
            if len(times.timeline)
            else np.zeros((steps, len(self.names)))
            for times in axes
        ]
        return tables, which

    def added_to(self, panel: Batch) -> Batch:
        """The panel with the terms' columns after its own regressors."""
        if not self.names:
            return panel
        return panel.with_columns(self.names, *self._tables(panel, 0), self._replaced)

    def added_ahead(self, panel: Batch, future: np.ndarray) -> np.ndarray:
        """The (series, step, regressor) values that follow a panel, with the terms' after them."""
        if not self.items:
            return future
        steps = future.shape[1]
        tables, which = self._tables(panel, steps)
        starts = np.cumsum([0, *map(len, tables)])[which] + panel.lengths
        columns = np.concatenate([np.zeros((0, len(self.names))), *tables])
        every = np.concatenate([future, columns[starts[:, None] + np.arange(steps)]], -1)
        names, sources = (*panel.exog_names, *self.names), {v: k for k, v in self._replaced.items()}
        return every[..., [names.index(sources.get(x, x)) for x in self.after(panel.exog_names)]]

    def saved(self) -> dict[str, Any]:
        """The keys that describe the terms in a saved file. "terms" came with format 3."""
        others = [term for term in self.items if not isinstance(term, Fourier)]
        keys: dict[str, Any] = {"fourier": {"harmonics": self.harmonics, "offset": self.offset}}
        if others or self.search:
            keys["terms"] = [term._saved() | {"term": term._key} for term in others]
            keys["outliers"] = self.search
        return keys

    @classmethod
    def restored(cls, meta: Mapping[str, Any]) -> Self:
        """Undo `saved`. Format 1 has no terms."""
        fourier = meta.get("fourier", {"harmonics": [], "offset": 0})
        kinds = {getattr(kind, "_key", None): kind for kind in Term.__subclasses__()}
        items = [kinds[saved["term"]]._restored(saved) for saved in meta.get("terms", ())]
        found: Any = items.pop() if items and isinstance(items[-1], FoundOutliers) else None
        items += [read_fourier({period: count}) for period, count in fourier["harmonics"]]
        terms = cls.read(None, items, meta.get("outliers", False))
        return replace(terms.with_outliers(found), offset=int(fourier["offset"]))
