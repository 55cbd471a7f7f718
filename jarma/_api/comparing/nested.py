"""The likelihood-ratio test of two nested models."""

from dataclasses import replace

import numpy as np

from jarma._api.fit import Fit
from jarma._api.state import Row
from jarma._api.uncertainty.hypotheses import SEARCHED, HypothesisTest, chi_squared, doubts_of
from jarma._checks import whole_number
from jarma._engine.estimation import estimate_block
from jarma._engine.prediction import total_effect
from jarma._engine.resampling import Scheme, simulated_ratios
from jarma.core import Spec
from jarma.core._estimation import MAX_REPLICATES
from jarma.core._recursion.arrays import integrate

_TITLE = "Likelihood-ratio test"


def unlike(one: Row, other: Row) -> str:
    """What differs between two fits, so that their likelihoods cannot be compared; or nothing."""
    if not np.array_equal(one.series.values, other.series.values, equal_nan=True):
        return "data"
    if one.layout.difference_lags != other.layout.difference_lags:
        return "differences"
    return "" if np.array_equal(one.power, other.power, equal_nan=True) else "Box-Cox lambda"


def _null_vector(small: Row, large: Row) -> np.ndarray:
    """The vector at which the large model is the fitted small one, or an error if there is none.

    AR and MA coefficients are matched by name. The means are matched by their values, since a
    column can have two names and a term can hold another: the large model's mean is fitted to the
    small one's, with a trace of noise, and must leave no more than that.
    """
    model, block, spec = large.layout, large.sample.block, large.spec
    own = dict(zip(small.layout.slots[: small.layout.n_arma], small.vector, strict=False))
    names, fixed = model.slots[model.coefficients], dict(spec.fixed)
    # What the large model holds at a value. Seasonal coefficients of another period are absent.
    season = small.layout.period == model.period
    held = {k: 0.0 for k in own if k not in names or (k.startswith("s") and not season)}
    held |= {k: fixed[k] for k in names if k in fixed}
    lacking = [k for k, value in held.items() if k in small.spec.names or own.get(k, 0) != value]
    drift = integrate(np.full(block.values.shape, small.params.mean), model.difference_lags)
    mean = drift + total_effect(small.sample) + 0 * block.values
    trace = 1e-6 * np.sqrt(small.params.sigma2) + 1e-11 * np.nanmax(np.abs(mean))
    mean += trace * np.random.default_rng(0).standard_normal(mean.shape)
    effects = {name: value for name, value in spec.fixed if name not in names}
    seasonal = 0, spec.seasonal[1], 0, spec.seasonal[3]
    plain = Spec((0, spec.order[1], 0), seasonal, spec.mean, spec.exog, effects)
    settings = replace(large.settings, spec=plain, starts=None, optimizer=None, max_steps=None)
    vector = estimate_block(settings, block._replace(values=mean)).estimates.vector[0]
    if not vector[-1] < 4 ** (1 + len(model.difference_lags)) * trace**2:
        lacking.append("its mean, regressors or terms")
    if lacking or len(spec.names) <= len(small.spec.names):
        raise ValueError(
            "The first model must be nested in the second, which has no room for "
            f"{', '.join(lacking) or 'more parameters'}. Swap them, or compare their AIC."
        )
    return np.r_[[own.get(name, 0) for name in names], vector[:-1], small.params.sigma2]


def lr_test(
    small: Fit, large: Fit, replicates: int | None = None, *, seed: int = 0
) -> HypothesisTest:
    """The likelihood-ratio test of a model against a larger one that holds it.

    Both must be fitted by exact ML to the same data, with the same differences and Box-Cox λ. If
    the chi-squared law does not hold, as when the extra terms can cancel or lie on a boundary, the
    test says so in a `FitWarning` and in its notes.

    Args:
        small: The fit under the hypothesis.
        large: A fit with more parameters.
        replicates: For a bootstrap p-value instead: how many series to draw from `small`, and fit
            by both models. The p-value is (1 + those with so large a statistic)/(1 + replicates).
        seed: For the bootstrap.

    Examples:
        >>> import jarma
        >>> from jarma.datasets import nile
        >>> test = jarma.lr_test(jarma.fit(nile(), (1, 0, 0)), jarma.fit(nile(), (2, 0, 0)))
        >>> round(test.statistic, 2), test.df, round(test.p_value, 3)
        (3.94, 1, 0.047)
    """
    if not (isinstance(small, Fit) and isinstance(large, Fit)):
        raise TypeError(
            "lr_test takes two results of jarma.fit. For those of jarma.mle, whose nesting it "
            "cannot check, the statistic is 2 * (large.loglik - small.loglik)."
        )
    for state in (one := small._state, other := large._state):
        current = state.used[0] == state.length
        if not (current and state.method.exact and state.estimates.converged[0]):
            raise ValueError(
                f'{state.spec} is not at its maximum likelihood. Fit it with method="ml" until it '
                "converges, and refit() it after update() or apply()."
            )
    if what := unlike(one, other):
        cure = " Give both boxcox=large.boxcox." * (what == "Box-Cox lambda")
        raise ValueError(f"The likelihoods cannot be compared: the fits differ in {what}.{cure}")
    null, df = _null_vector(one, other), len(large.names) - len(small.names)
    tested = other.layout.free & ~np.isin(other.layout.slots, small.names)
    statistic, doubts = 2 * (large.loglik - small.loglik), list(doubts_of(other, null, tested))
    if statistic < -1e-3:
        raise ValueError("The larger model missed its maximum. Fit it with more starts.")
    lasting = [doubt for doubt in doubts if doubt == SEARCHED]  # the replicates make no search
    if replicates is None:
        doubts += ["pass replicates=999 for a bootstrap p-value"] * (doubts != lasting)
        return chi_squared(_TITLE, max(statistic, 0.0), df, doubts)
    count = whole_number(replicates, "replicates", 1, MAX_REPLICATES)
    at_null = other.sample._replace(point=other.point._replace(vector=null[None]))
    ratios = simulated_ratios(one.sample, at_null, Scheme(count, whole_number(seed, "seed")))
    good = ratios[np.isfinite(ratios)]
    notes = [f"The p-value is from {len(good):,} replicates; {count - len(good):,} others failed."]
    notes += [f"Beware: {doubt}." for doubt in lasting]
    p_value = (1 + int((good >= statistic - 1e-6).sum())) / (1 + len(good))
    return HypothesisTest(_TITLE, max(statistic, 0.0), df, p_value, tuple(notes))
