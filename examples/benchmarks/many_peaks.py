"""Collections of series whose likelihoods have several peaks, each with the model to fit."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

import jarma
from likelihood import Model, simulate
from reporting import scaled
from sources import m3, spread


class Collection(NamedTuple):
    name: str
    model: Model
    series: list[np.ndarray]
    regressors: int = 0

    def fit(self, **options: Any) -> jarma.Fits:
        rng, exog = np.random.default_rng(0), None
        if self.regressors:  # a trend, and noise for the rest
            exog = {
                i: np.c_[np.arange(len(y)) ** 2, rng.normal(size=(len(y), self.regressors - 1))]
                for i, y in enumerate(self.series)
            }
        series, (order, seasonal) = dict(enumerate(self.series)), self.model
        return jarma.fit_many(
            series, order, seasonal=seasonal, exog=exog, progress=False, **options
        )


def collections(scale: float) -> Iterator[Collection]:
    count = scaled(200, scale, least=3)

    def real(kind: str, model: Model, regressors: int = 0) -> Collection:
        every = m3(kind, 1)[1:-1]
        series = [np.log(every[i].x) for i in spread(len(every), count)]
        name = f"M3 {kind}" + f", {regressors} regressors" * (regressors > 0)
        return Collection(name, model, series, regressors)

    def drawn(ar: list[float], ma: list[float], n: int, order: tuple[int, int, int]) -> Collection:
        series = list(simulate(ar, ma, count, n, seed=1))
        return Collection(f"φ = {ar}, θ = {ma}, n = {n}", Model(order), series)

    yield real("yearly", Model((2, 0, 1)))
    yield real("monthly", Model((1, 1, 1)))
    yield real("quarterly", Model((2, 1, 2)))
    yield real("quarterly", Model((3, 1, 3)))
    yield real("monthly", Model((0, 1, 1), (0, 1, 1, 12)))
    yield real("monthly", Model((1, 0, 1), (0, 1, 1, 12)), regressors=2)
    yield real("quarterly", Model((1, 1, 1), (1, 0, 1, 4)))
    yield real("quarterly", Model((1, 1, 1), (1, 0, 1, 4)), regressors=2)
    yield drawn([0.8], [-0.7], 200, (1, 0, 1))
    yield drawn([0.5], [-0.95], 100, (1, 0, 1))
    yield drawn([], [-1.6, 0.64], 100, (0, 0, 2))
    yield drawn([0.6], [0.3], 300, (2, 0, 2))
    yield drawn([1.2, -0.7], [-1.1, 0.6], 200, (2, 0, 2))
    yield drawn([0.5, -0.3], [-1.3, 0.32], 200, (2, 0, 2))
