"""`jarma.forecast` on M3 beside R's auto.arima, and calibrated intervals on a true model."""

import sys
import warnings
from typing import Any

import numpy as np

from bench_selection import statsforecast_forecaster
from forecast_peers import peer_forecasts
from likelihood import simulate
from reporting import duration, header, output_of, row, say, scaled, timed, verdict
from sources import m3, spread

KINDS = ("yearly", "quarterly", "monthly")
LEVELS = (0.8, 0.95)
CONTEXT = {"ets": "AutoETS (R's `ets`)", "theta": "Theta (R's `thetaf`)"}
Columns = dict[str, np.ndarray]


def jarma_columns(histories: Any, period: int, steps: int) -> Columns:
    import jarma

    ahead = jarma.forecast(histories, steps, period, LEVELS)
    ends = zip(("80", "95"), ahead.lower, ahead.upper, strict=True)
    columns = {"mean": ahead.mean}
    for name, lower, upper in ends:
        columns |= {f"lower_{name}": lower, f"upper_{name}": upper}
    return columns


def scores(collection: list[Any], columns: Columns) -> np.ndarray:
    """(series, 4): MASE, MSIS at 95%, and the coverage of the 95% and of the 80% intervals."""
    actual, period = np.array([s.xx for s in collection], float), collection[0].period
    scale = np.array([[np.abs(s.x[period:] - s.x[:-period]).mean()] for s in collection])
    outside = {
        name: np.maximum(columns[f"lower_{name}"] - actual, 0)
        + np.maximum(actual - columns[f"upper_{name}"], 0)
        for name in ("95", "80")
    }
    interval_score = columns["upper_95"] - columns["lower_95"] + 2 / 0.05 * outside["95"]
    terms = [np.abs(actual - columns["mean"]) / scale, interval_score / scale]
    return np.stack([*terms, outside["95"] == 0, outside["80"] == 0], 1).mean(2)


def compared(method: np.ndarray, reference: np.ndarray) -> np.ndarray:
    """The count, the two ratios and the two coverages, over the series that both have."""
    shared = ~np.isnan(method[:, 0] + reference[:, 0])
    means = method[shared].mean(0)
    return np.r_[shared.sum(), means[:2] / reference[shared, :2].mean(0), means[2:]]


def show(method: str, series: str, figures: np.ndarray) -> None:
    count, mase, msis, wide, narrow = figures
    row(
        method,
        series,
        f"{count:,.0f}",
        f"{mase:.3f}",
        f"{msis:.3f}",
        f"{wide:.1%}",
        f"{narrow:.1%}",
    )


def show_collections(method: str, table: np.ndarray, each: bool) -> None:
    for kind, figures in zip(KINDS, table, strict=True) if each else ():
        show(method, kind, figures)
    ratios = np.exp(np.log(table[:, 1:3]).mean(0))
    show(method, "all three", np.r_[table[:, 0].sum(), ratios, table[:, 3:].mean(0)])


def accuracy_on_m3(scale: float) -> None:
    say(
        "MASE and MSIS are ratios to those of R's `auto.arima` on the same series; the count says "
        "how many those are. Over the three collections, ratios are geometric means."
    )
    header("Method", "M3 series", "Count", "MASE", "MSIS", "95% cover", "80% cover")
    tables: dict[str, list[np.ndarray]] = {}
    for kind in KINDS:
        collection = m3(kind, scale)
        histories, first = [s.x.astype(float) for s in collection], collection[0]
        reference = scores(collection, peer_forecasts("auto.arima", collection, scale == 1))
        pooled = scores(collection, jarma_columns(histories, first.period, first.h))
        alone, known = np.full(pooled.shape, np.nan), np.flatnonzero(~np.isnan(reference[:, 0]))
        for i in known[spread(len(known), scaled(100, scale, least=2))]:
            lone = jarma_columns(histories[i], first.period, first.h)
            alone[i] = scores([collection[i]], lone)
        lines = {"`jarma.forecast`": pooled, "`jarma.forecast`, each alone": alone}
        lines["`auto.arima`"] = reference
        for method, name in CONTEXT.items():
            lines[name] = scores(collection, peer_forecasts(method, collection, scale == 1))
        for name, figures in lines.items():
            tables.setdefault(name, []).append(compared(figures, reference))
    for method, table in tables.items():
        show_collections(method, np.array(table), each=method not in CONTEXT.values())


def true_model(scale: float) -> None:
    import jarma

    count, steps = scaled(2000, scale, least=64), 12
    say(
        f"`calibrate=True` on {count:,} series from ARIMA(1,1,1) with φ = 0.6 and θ = 0.3, "
        f"{steps} steps ahead. Widths are relative to the textbook's."
    )
    header("Length", "Textbook 95% cover", "Calibrated", "Width", "Each alone", "Width")
    for length in (40, 100, 300):
        data = np.cumsum(simulate([0.6], [0.3], count, length + steps), axis=1)
        fits, actual = jarma.fit_many(data[:, :length], (1, 1, 1)), data[:, length:]
        plain, pooled = (fits.forecast(steps, calibrate=choice) for choice in (False, True))
        alone = [fits[i].forecast(steps, calibrate=True) for i in range(count // 10)]
        cells = []
        for lower, upper in (
            (plain.lower, plain.upper),
            (pooled.lower, pooled.upper),
            np.array([(each.lower, each.upper) for each in alone]).transpose(1, 0, 2),
        ):
            known = actual[: len(lower)]
            width = (upper - lower) / (plain.upper - plain.lower)[: len(lower)]
            cells += [f"{((lower <= known) & (known <= upper)).mean():.1%}", f"{width.mean():.2f}"]
        row(length, cells[0], *cells[2:])


def seconds_in_this_process(library: str, scale: float) -> float:
    if library == "jarma":
        import jarma  # noqa: F401
    forecaster = jarma_columns if library == "jarma" else statsforecast_forecaster()
    histories = [series.x.astype(float) for series in m3("quarterly", scale)]
    return timed(lambda: forecaster(histories, 4, 8)).seconds


def run(scale: float) -> None:
    accuracy_on_m3(scale)
    true_model(scale)
    own, peer = (
        float(output_of(sys.executable, __file__, library, str(scale)))
        for library in ("jarma", "statsforecast")
    )
    say(
        f"On {len(m3('quarterly', scale)):,} quarterly series, each in a new process, compiling "
        f"included and imports not: `jarma.forecast` {duration(own)}, statsforecast's `AutoARIMA` "
        f"with `n_jobs=2` {duration(peer)}. At most a third of the time: "
        f"{verdict(own <= peer / 3)} ({own / peer:.2f} of it)."
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    print(seconds_in_this_process(sys.argv[1], float(sys.argv[2])))
