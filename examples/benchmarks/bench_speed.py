"""Warm speed through the public API, beside the fastest peer, with the likelihoods reached."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

import jarma
import peers
from likelihood import Model, as_estimates, logliks, simulate
from reporting import SkippedError, Timing, duration, header, race, row, say, scaled, verdict
from sources import m3, shared_series, spread

ARMA11, ARMA22, AR3 = Model((1, 0, 1)), Model((2, 0, 2)), Model((3, 0, 0))
AIRLINE = Model((0, 1, 1), (0, 1, 1, 12))
SCORED = 256
SERIAL_SAMPLE = 16


class Batch(NamedTuple):
    name: str
    model: Model
    series: Any
    target: int


def fit_batch(model: Model, series: Any) -> np.ndarray:
    fits = jarma.fit_many(series, model.order, seasonal=model.seasonal, starts=1, progress=False)
    return as_estimates(fits.params)


def gain(model: Model, ours: np.ndarray, theirs: np.ndarray, series: Any) -> str:
    """jarma's log-likelihood minus the peer's: the mean, with any failures counted."""
    picks = spread(len(series), SCORED)
    sample = [series[i] for i in picks]
    own, other = logliks(model, ours[picks], sample), logliks(model, theirs[picks], sample)
    both = np.isfinite(own) & np.isfinite(other)
    text = f"{np.mean(own[both] - other[both]):+.4f}"
    if not both.all():
        text += f" (no value: jarma {np.isinf(own).sum()}, peer {np.isinf(other).sum()})"
    return text


def report(name: str, peer: str, ours: float, theirs: float, target: int, gained: str) -> None:
    ratio = theirs / ours
    times = duration(ours), peer, duration(theirs)
    row(name, *times, f"{ratio:.1f}×", f"{target}×", verdict(ratio >= target), gained)


def against_rustima(
    batch: Batch, ours: Callable[[], Any], trial: Any, scored: np.ndarray | None = None
) -> Timing:
    """Race `ours` and print a row. `scored` stands in for its estimates, if it has other data."""
    name, model, series, target = batch
    settings = peers.fastest_rustima_settings(model, trial)
    ours()
    own, other = race(ours, partial(peers.rustima_batch, model, series, **settings))
    theirs = peers.rustima_estimates(model, other.result)
    gained = gain(model, own.result if scored is None else scored, theirs, series)
    peer = f"rustima ({settings['method'] or 'default'})"
    report(name, peer, own.seconds, other.seconds, target, gained)
    return own


def batches(scale: float) -> list[Batch]:
    short = simulate([0.6], [0.3], scaled(8192, scale), 100)
    long = simulate([0.5, -0.3], [0.4, 0.2], scaled(2048, scale), 500)
    monthly = [np.log(series.x) for series in m3("monthly", scale)]
    return [
        Batch(f"{len(short):,} ARMA(1,1) series of 100 points", ARMA11, short, 4),
        Batch(f"{len(long):,} ARMA(2,2) series of 500 points", ARMA22, long, 5),
        Batch(f"Airline model, {len(monthly):,} M3 monthly series, logged", AIRLINE, monthly, 5),
    ]


def bootstrap_row(scale: float) -> None:
    count = scaled(10_000, scale)
    name = f"{count:,} bootstrap refits of AR(3) on √hare, simulation included"
    try:
        y = np.sqrt(shared_series("hare"))
    except SkippedError as reason:
        row(name, f"skipped: {reason}", *["-"] * 6)
        return
    fit = jarma.fit(y, AR3.order)
    params = fit.params
    series = simulate(params.ar, [], count, len(y)) * np.sqrt(params.sigma2)
    against_rustima(
        Batch(name, AR3, series, 4),
        lambda: fit.bootstrap(count, seed=0).replicates,
        series[:512],
        scored=fit_batch(AR3, series),
    )


def long_series_row(scale: float) -> None:
    series = simulate([0.5, -0.3], [0.4, 0.2], 1, scaled(10**6, scale))
    name = f"One ARMA(2,2) series of {series.size:,} points, default starts"
    against_rustima(
        Batch(name, ARMA22, series, 3),
        lambda: as_estimates(jarma.fit(series[0], ARMA22.order).params)[None],
        series[:, :20_000],
    )


def single_fit_row(scale: float) -> None:
    series = simulate([0.6], [0.3], scaled(30, scale, least=2), 100)

    def ours() -> list[Any]:
        return [(fit.params, fit.stderr) for fit in (jarma.fit(y, ARMA11.order) for y in series)]

    def theirs() -> list[Any]:
        return [(fit, fit.bse) for fit in (peers.statsmodels_fit(ARMA11, y) for y in series)]

    race(ours, theirs, repeats=1)
    own, other = race(ours, theirs)
    gained = gain(
        ARMA11,
        np.array([as_estimates(params) for params, _ in own.result]),
        np.array([peers.statsmodels_estimate(ARMA11, fit) for fit, _ in other.result]),
        series,
    )
    name = "One ARMA(1,1) fit of 100 points with standard errors, default starts"
    report(name, "statsmodels", own.seconds / len(series), other.seconds / len(series), 4, gained)


def serial_rows(batch: Batch, own: Timing, scale: float) -> None:
    picks = spread(len(batch.series), scaled(SERIAL_SAMPLE, scale, least=2))
    sample = [batch.series[i] for i in picks]
    ours = own.seconds / len(batch.series)
    for peer, timing in peers.serial_peers(batch.model, sample):
        theirs = timing.seconds / len(sample)
        gained = gain(batch.model, own.result[picks], timing.result, sample)
        row(batch.name, duration(ours), peer, duration(theirs), f"{theirs / ours:,.0f}×", gained)


def run(scale: float) -> None:
    say(
        "Warm, NumPy in and out, `starts=1` unless stated; the best of 3, taking turns with the "
        "peer. rustima has `concentrate_scale`, `simple_differencing` and the method that was "
        "fastest in a trial. Δ loglik is jarma's minus the peer's, the mean over up to "
        f"{SCORED} series, both scored by one independent exact likelihood. In the bootstrap row "
        "it scores `fit_many` on the series given to rustima. A mean is estimated wherever nothing "
        "is differenced; its true value is 0, where rustima's fits score best."
    )
    header("Work", "jarma", "Peer", "Peer's time", "Ratio", "Target", "Met", "Δ loglik")
    work, timings = batches(scale), []
    for batch in work:
        total = len(batch.series)
        trial = [batch.series[i] for i in spread(total, max(total // 20, 4))]
        timings.append(against_rustima(batch, partial(fit_batch, batch.model, batch.series), trial))
    bootstrap_row(scale)
    long_series_row(scale)
    single_fit_row(scale)

    say(
        "Time a series. These peers fit one series at a time on one core, so they get a sample of "
        f"{scaled(SERIAL_SAMPLE, scale, least=2)}; jarma's time is from the batch, on all cores."
    )
    header("Work", "jarma", "Peer", "Peer's time", "Ratio", "Δ loglik")
    for batch, own in zip(work, timings, strict=True):
        serial_rows(batch, own, scale)
