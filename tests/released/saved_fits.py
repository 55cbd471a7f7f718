"""How each file in `version_2/` was made, from simulated data, and what is asked of it."""

import datetime as dt
import json
import zipfile

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
from snapshots import attributes, describe

import jarma

N, ORDER, AR1 = 96, (1, 0, 1), (1, 0, 0)
_SHOCKS = np.random.RandomState(18).standard_normal((4, N))
A, B, C = (20 + np.convolve(row, 0.6 ** np.arange(20))[:N] for row in _SHOCKS[:3])
X = _SHOCKS[3]


def times(freq, start="2001-01-01", unit="ns", **options):
    return pd.date_range(start, periods=N, freq=freq, **options).as_unit(unit)


MONTHS = times("MS")
MONTHLY = pd.Series(A, MONTHS, name="sales")
LONG = pd.concat(
    pd.DataFrame({"unique_id": key, "ds": MONTHS, "y": y, "x": x})[start:]
    for key, y, x, start in [("a", A, X, 0), ("b", B, X[::-1], 7), ("c", C, 0 * X, 0)]
)
PLAIN = LONG.drop(columns="x")


def along(index, **options):
    return jarma.fit(pd.Series(A[: len(index)], index, name="sales"), ORDER, **options)


def in_column(column, **options):
    frame = pd.DataFrame({"when": column, "sales": A})
    return jarma.fit(frame, ORDER, time_col="when", target_col="sales", **options)


_HOLIDAYS = pd.offsets.CustomBusinessDay(holidays=["2001-01-15", "2001-05-16"])
_IRREGULAR = pd.Timestamp("2001-01-01") + pd.to_timedelta(np.cumsum(np.exp(X) * 1e5).round(), "s")
# The series with a zone end just before their clocks change.
CALENDARS = {
    "hours_in_a_zone": lambda: along(times("h", "2021-03-24", tz="Europe/Berlin")),
    "wall_clock": lambda: along(times("6h", "2021-03-10").tz_localize("Europe/Berlin")),
    "days_in_a_zone": lambda: along(times("D", "2020-12-07 09:30", "s", tz="America/New_York")),
    "weeks": lambda: along(times("W-WED", unit="ms")),
    "month_ends": lambda: along(times("ME", tz="UTC")),
    "first_weekdays": lambda: along(times("BMS")),
    "last_weekdays": lambda: in_column(times("BQE", unit="us")),
    "business_days": lambda: in_column(times("B")),
    "business_hours": lambda: in_column(times("bh")),
    "holidays": lambda: along(times(_HOLIDAYS)),
    "half_months": lambda: in_column(times("SMS"), freq="SMS"),
    "irregular": lambda: along(_IRREGULAR.as_unit("ns")),
    "periods": lambda: along(pd.period_range("2001Q1", periods=N, freq="Q-MAR")),
    "years": lambda: in_column(1900 + np.arange(N)),
    "integer_index": lambda: along(pd.Index(5 * np.arange(N) + 10)),
    "numbered_months": lambda: in_column(MONTHS.strftime("%Y%m").astype(int)),
    "typed_dates": lambda: in_column(times("D").strftime("%Y-%m-%d")),
    "typed_months": lambda: along(MONTHS.strftime("%b %Y")),
    "unsorted_with_absences": lambda: along(MONTHS.delete([20, 21])[::-1]),
}
FITS = {
    "array": lambda: jarma.fit(A, ORDER),
    "labels": lambda: along(
        pd.Index([f"lot {chr(65 + i % 26) * (1 + i // 26)}" for i in range(N)])
    ),
    "polars_series": lambda: jarma.fit(pl.Series("sales", A), ORDER),
    "polars_dates": lambda: jarma.fit(pl.DataFrame({"day": list(MONTHS.date), "sales": A}), ORDER),
    "pyarrow": lambda: jarma.fit(pa.table({"ds": times("D", tz="Asia/Tokyo"), "y": A}), ORDER),
    "regressor": lambda: jarma.fit(MONTHLY, AR1, exog=pd.DataFrame({"x": X}, MONTHS)),
    "lagged_regressor": lambda: jarma.fit(
        MONTHLY, AR1, exog=pd.DataFrame({"x": X}, MONTHS).shift()
    ),
    "log_updated": lambda: jarma.fit(MONTHLY[:90], ORDER, boxcox=0).update(MONTHLY[90:]),
    "fourier": lambda: jarma.fit(MONTHLY, AR1, fourier={12: 1}),
    "fourier_applied": lambda: jarma.fit(MONTHLY, AR1, fourier={12: 1}).apply(MONTHLY[5:] + 1),
    "fourier_and_regressor": lambda: jarma.fit(A, AR1, exog={"x": X}, fourier={7.5: 1}),
    "estimated_box_cox": lambda: jarma.fit(np.exp(A / 4), ORDER, boxcox="auto"),
    "seasonal_with_options": lambda: jarma.fit(
        MONTHLY,
        (0, 1, 1),
        seasonal=(0, 1, 1, 12),
        method="css",
        fixed={"ma1": -0.3},
        cov_type="opg",
        starts=1,
        max_steps=200,
    ),
}
_ODD_IDS = [7, 2.5, np.inf, dt.date(2001, 12, 1), dt.datetime(2001, 12, 1, 9, 30), ("north", 7)]
_INVALID = {"good": A, "short": [1.0], "constant": np.ones(N), "infinite": [*B[1:], np.inf]}
_RENAMED = {"unique_id": "shop", "ds": "month", "y": "sales"}
BATCHES = {
    "matrix": lambda: jarma.fit_many(np.stack([A, B]), ORDER),
    "named_list": lambda: jarma.fit_many([MONTHLY, MONTHLY[9:].rename("costs")], ORDER),
    "odd_ids": lambda: jarma.fit_many(
        {key: A[i:] for i, key in enumerate([*_ODD_IDS, np.datetime64("2002-12")])}, ORDER
    ),
    "invalid_series": lambda: jarma.fit_many(_INVALID | {"text": ["a", "b"]}, ORDER),
    "zones": lambda: jarma.fit_many(
        {
            "berlin": pd.Series(A, times("h", "2021-03-24", tz="Europe/Berlin")),
            "tokyo": pd.Series(B, times("B", tz="Asia/Tokyo")),
        },
        ORDER,
    ),
    "tuple_ids": lambda: jarma.fit_many(
        PLAIN.rename(columns=_RENAMED).assign(item=7),
        ORDER,
        id_col=["shop", "item"],
        time_col="month",
        target_col="sales",
    ),
    "polars_box_cox": lambda: jarma.fit_many(pl.from_pandas(PLAIN), ORDER, boxcox=0.5),
    "updated": lambda: jarma.fit_many(PLAIN[PLAIN.ds < "2008-06"], ORDER).update(
        PLAIN[PLAIN.ds >= "2008-06"]
    ),
    "regressor": lambda: jarma.fit_many(LONG, AR1, exog=["x"]),
    "fourier": lambda: jarma.fit_many(PLAIN, AR1, fourier={12: 1}),
    "fourier_member": lambda: jarma.fit_many(PLAIN, AR1, fourier={12: 1})["b"],
    "dropped_member": lambda: jarma.fit_many(LONG, AR1, exog=["x"])["c"],
    "own_models": lambda: jarma.fit_many(
        PLAIN, {"a": ORDER, "b": AR1, "c": (0, 1, 1)}, seasonal={"c": (0, 1, 1, 12)}
    ),
    "selected": lambda: jarma.select_many({"a": A, "b": _SHOCKS[1], "c": [1.0]}, 1, 1, d=0).best,
}
RECIPES = {
    f"{folder}/{name}": recipe
    for folder, recipes in {"calendars": CALENDARS, "fits": FITS, "batches": BATCHES}.items()
    for name, recipe in recipes.items()
}


def _ahead(result, steps=4):
    exog = np.linspace(-1, 1, steps)[:, None] if "x" in result.spec.exog else None
    return describe(result.forecast(steps, exog=exog).to_frame())


def answers(result):
    """All that a loaded result holds, its forecast, and its forecast after an update."""
    found = attributes(result, search=True)
    found |= {"frame": describe(result.to_frame()), "forecast": _ahead(result)}
    new, exog = [21.0, 19.5], np.array([[0.5], [-0.5]]) if "x" in result.spec.exog else None
    if isinstance(result, jarma.Fits):
        usable = [key for key in result.ids if key not in result.errors]
        found["members"] = [
            [describe(own.spec), describe(own.notes), describe(own.fitted), _ahead(own)]
            for own in (result[key] for key in usable[:3])
        ]
        new = dict.fromkeys(usable, new)
        exog = exog if exog is None else dict.fromkeys(usable, exog)
    updated = result.update(new, exog)
    after = {name: describe(getattr(updated, name)) for name in ("nobs", "loglik", "stderr")}
    return found | {"updated": after | {"forecast": _ahead(updated)}}


def layout(path):
    """A file's header without its version, and the type and the number of axes of each array."""
    with zipfile.ZipFile(path) as archive, np.load(path) as arrays:
        header = json.loads(archive.read("meta.json"))
        names = [name for name in arrays if name != "meta.json"]
        kinds = {name: [arrays[name].dtype.kind, arrays[name].ndim] for name in names}
    assert header.pop("version") >= 2
    return {"header": header, "arrays": kinds}
