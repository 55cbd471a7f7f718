"""The fits of a batch of series."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from jarma._data import Panel, Series
from jarma._engine.blocks import map_blocks
from jarma._engine.inference import stderr_block
from jarma._engine.prediction import forecast_block
from jarma._engine.settings import Estimates, Point, Settings
from jarma._parallel.programs import take
from jarma._parallel.schedulers import LastClient
from jarma._show.report import Report, Table, number, report
from jarma.core import Spec, Status
from jarma.core._spec import layout

from . import storage
from .fit import Fit
from .forecast import Law, check_forecast, columns_of
from .results import Results
from .summary import METHOD_NAMES, model_title, shown_slots

ORDER_COLUMNS = ("p", "d", "q", "seasonal_p", "seasonal_d", "seasonal_q", "mean")
_LISTED = 5


class Forecasts:
    """The forecasts of a batch, as (series, step) arrays; NaN for a series with no estimate.

    Attributes:
        mean: The point forecasts. After a Box-Cox transformation they are medians, unless
            `bias_adjust` was set.
        stderr: Their standard errors, on the scale of the data.
        lower: The lower ends of the intervals.
        upper: The upper ends.
        level: The coverage of each interval.
    """

    def __init__(self, panel: Panel, columns: dict[str, np.ndarray], level: float) -> None:
        self._panel, self._columns, self.level = panel, columns, level
        self.mean, self.stderr, self.lower, self.upper = columns.values()

    def __len__(self) -> int:
        return len(self.mean)

    def __repr__(self) -> str:
        count, steps = self.mean.shape
        return f"<Forecasts of {count:,} series, {steps:,} steps ahead; see .mean and .to_frame()>"

    def to_frame(self) -> Any:
        """A long frame with a row for each series and step: id, time, and the four arrays."""
        return self._panel.future_frame(self._columns)


class Fits(Results):
    """The result of `jarma.fit_many`. Its numbers have a leading axis of series.

    `fits[i]` is the `Fit` of one series, by position or by id. After `select_many` each series has
    its own orders, and the coefficients are padded with zeros to the largest.
    """

    def __init__(
        self,
        settings: Settings,
        panel: Panel,
        estimates: Estimates,
        faults: dict[int, str],
        orders: np.ndarray | None = None,
        *,
        executor: Any = None,
    ) -> None:
        self._settings, self._panel, self._estimates = settings, panel, estimates
        # If given, `orders` has the `ORDER_COLUMNS` of each series.
        self._faults, self._orders = faults, orders
        self._client = LastClient(executor)

    def _out(self, rows: np.ndarray) -> np.ndarray:
        return rows.copy()

    @cached_property
    def _point(self) -> Point:
        point = Point.of(self.spec, self._estimates.vector, self._estimates.boxcox)
        if self._orders is None:
            return point
        pairs = zip((*layout(self.spec).sizes, 1), self._orders[:, [0, 2, 3, 5, 6]].T, strict=True)
        free = [np.arange(limit) < own[:, None] for limit, own in pairs]
        return point._replace(free=np.hstack([*free, point.free[:, layout(self.spec).terms + 1 :]]))

    def _settings_for(self, orders: Sequence[int]) -> Settings:
        p, d, q, sp, sd, sq, mean = orders
        spec = Spec((p, d, q), (sp, sd, sq, self.spec.seasonal[3]), bool(mean), self.spec.exog)
        return replace(self._settings, spec=spec)

    def _parts(self) -> Iterator[tuple[Settings, np.ndarray]]:
        """The series that have an estimate, in sets that one spec can stand for."""
        usable = ~np.isnan(self._estimates.vector[:, -1])
        if self._orders is None:
            yield self._settings, np.flatnonzero(usable)
            return
        (p, q, sp, sq), kinds = layout(self.spec).sizes, self._orders[:, [1, 4, 6]]
        # Without regressors to collide with, a mean of 0 can stand for none.
        kinds[:, 2] |= not self.spec.exog
        for d, sd, mean in np.unique(kinds[usable], axis=0).tolist():
            rows = np.flatnonzero(usable & (kinds == (d, sd, mean)).all(1))
            yield self._settings_for((p, d, q, sp, sd, sq, mean)), rows

    def _evaluate(
        self,
        work: Callable[..., np.ndarray],
        shape: tuple[int, ...] = (),
        per_series: tuple[np.ndarray, ...] = (),
        extra: int = 0,
    ) -> np.ndarray:
        whole = np.full((len(self), *shape), np.nan)
        for settings, subset in self._parts():
            for rows, part in map_blocks(
                partial(work, settings),
                self._panel,
                layout(settings.spec).startup,
                per_series=(self._point, *per_series),
                subset=subset,
                extra=extra,
                executor=self._client.get(),
            ):
                whole[rows] = part
        return whole

    @cached_property
    def _stderr(self) -> np.ndarray:
        return self._evaluate(stderr_block, self._estimates.vector.shape[1:])

    @cached_property
    def status(self) -> np.ndarray:
        """The `Status` of each series, as integers."""
        return self._estimates.status.copy()

    @property
    def ids(self) -> Sequence[Any]:
        """The id of each series; its position, if it came without one."""
        return self._panel.ids

    @property
    def errors(self) -> dict[Any, str]:
        """What is wrong with each series whose status is `INVALID_INPUT`, by id."""
        return {self.ids[i]: text for i, text in self._faults.items()}

    def __len__(self) -> int:
        return len(self._panel)

    def __iter__(self) -> Iterator[Fit]:
        return map(self._fit, range(len(self)), self._panel.each_series())

    def __getitem__(self, key: Any) -> Fit:
        i = self._panel.position(key)
        return self._fit(i, self._panel.series(i))

    def _fit(self, i: int, series: Series) -> Fit:
        settings, found = self._settings, take(self._estimates, [i])
        if i in self._faults:
            series = replace(series, notes=(self._faults[i],))
        if self._orders is not None:
            settings = self._settings_for(self._orders[i].tolist())
            found = found.narrowed(self.spec, settings.spec)
        return Fit(settings, series, found)

    def forecast(
        self, steps: int, level: float = 0.95, exog: Any = None, *, bias_adjust: bool = False
    ) -> Forecasts:
        """Forecast every series from its own end.

        Args:
            steps: How many periods ahead.
            level: The coverage of the intervals.
            exog: The regressors over those periods: a long frame, a dict, a (series, step,
                regressor) array, or one table for all.
            bias_adjust: After a Box-Cox transformation, give the mean instead of the median.
        """
        steps = check_forecast(steps, level, bias_adjust)
        future = self._panel.lengths, self._panel.future_exog(exog, steps)
        found = self._evaluate(forecast_block, (2, steps), future, steps)
        law, power = Law(found[:, 0], found[:, 1]), self._estimates.boxcox[:, None]
        return Forecasts(self._panel, columns_of(law, power, level, bias_adjust), level)

    def to_frame(self, *, stderr: bool = True) -> Any:
        """A row for each series: its id, status, estimates, likelihood and criteria.

        Args:
            stderr: Whether to add the standard errors, as columns such as `ar1_stderr`.
        """
        columns: dict[str, Any] = self._status_column()
        if self._orders is not None:
            columns |= self._order_columns()
        numbers = {name: getattr(self, name) for name in ("loglik", "aic", "aicc", "bic", "nobs")}
        if self.boxcox is not None:
            numbers["boxcox"] = self.boxcox
        for slot in shown_slots(self.spec):
            name = layout(self.spec).slots[slot]
            while name in columns or name in numbers:
                name += "_"
            columns[name] = self._estimates.vector[:, slot]
            if stderr:
                columns[f"{name}_stderr"] = self._stderr[:, slot]
        return self._panel.frame(columns | numbers)

    def _status_column(self) -> dict[str, np.ndarray]:
        return {"status": np.array([status.name for status in Status])[self.status]}

    def _order_columns(self) -> dict[str, np.ndarray]:
        assert self._orders is not None
        count = 6 if self.spec.seasonal[3] else 3
        return dict(zip(ORDER_COLUMNS[:count], self._orders.T, strict=False))

    def summary(self) -> Report:
        """How the fits ended, and the spread of each estimate over the series."""
        model = model_title(self.spec) if self._orders is None else "Selected models"
        counts = np.bincount(self.status, minlength=len(Status))
        statuses = [[s.name, f"{counts[s]:,}"] for s in Status if counts[s]]
        vector, rows = self._estimates.vector[self.converged], []
        for slot in np.flatnonzero(layout(self.spec).free) if len(vector) else ():
            spread = np.quantile(vector[:, slot], [0, 0.25, 0.5, 0.75, 1])
            rows.append([layout(self.spec).slots[slot], *map(number, spread)])
        listed = list(self._faults.items())[:_LISTED]
        return report(
            f"{model}, by {METHOD_NAMES[self.method]}: {len(self):,} series",
            Table(["status", "series"], statuses),
            Table(["", "min", "25%", "median", "75%", "max"], rows) if rows else "",
            *(f"Series {self.ids[i]}: {text}" for i, text in listed),
            "The other faults are in .errors." * (len(self._faults) > _LISTED),
        )

    def __repr__(self) -> str:
        return str(self.summary())

    def _repr_html_(self) -> str:
        return self.summary()._repr_html_()

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the fits and their series to a file, for `jarma.load`. The write is atomic."""
        state = storage.State(self._settings, self._estimates, *self._panel.to_state())
        faults = {str(i): text for i, text in self._faults.items()}
        storage.write(
            path,
            "fits",
            state,
            {"faults": faults, "selected": self._orders is not None},
            self._orders,
        )
