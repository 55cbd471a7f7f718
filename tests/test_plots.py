"""Each plot draws the numbers of its result, on the axes it is given, with names as typed."""

import sys

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from matplotlib.axes import Axes
from matplotlib.dates import date2num
from matplotlib.figure import Figure
from matplotlib.text import Text
from numpy.testing import assert_allclose, assert_array_equal

import jarma
from jarma.datasets import nile, sunspots

ORDER = (1, 0, 1)
NAMES = ["<script>", "$x_1$", r"$\nonsense{$"]


@pytest.fixture(autouse=True)
def figures():
    plt.switch_backend("Agg")
    plt.close("all")
    yield
    plt.close("all")


@pytest.fixture(scope="module")
def fit():
    return jarma.fit(nile(dated=True), ORDER)


@pytest.fixture(scope="module")
def boot(fit):
    return fit.bootstrap(1000)


@pytest.fixture(scope="module")
def comparison():
    return jarma.compare(nile(), ORDER)


@pytest.fixture(scope="module")
def selection():
    return jarma.select(nile(), max_p=2, max_q=2, d=0)


@pytest.fixture(scope="module")
def subsets():
    return jarma.subsets(sunspots(), max_p=10, max_q=0)


def labelled(ax, label):
    (artist,) = (child for child in ax.get_children() if child.get_label() == label)
    return artist


def stems(collection):
    """The x, bottom and top of each vertical line."""
    ends = np.array(collection.get_segments())
    return ends[:, 0, 0], ends[:, 0, 1], ends[:, 1, 1]


def band(collection):
    """The lowest and highest y at each x."""
    x, y = collection.get_paths()[0].vertices.T
    return np.array([(y[x == at].min(), y[x == at].max()) for at in np.unique(x)]).T


def rendered(drawn):
    """Every piece of plain text that reaches the renderer. Mathematics is left out."""
    renderer, texts = drawn.figure.canvas.get_renderer(), []

    def record(gc, x, y, text, prop, angle, ismath=False, mtext=None):
        if not ismath:
            texts.append(text)

    renderer.draw_text = record
    drawn.figure.draw(renderer)
    return "\n".join(texts)


RESULTS = {
    "acf": lambda get: jarma.acf(nile()),
    "pacf": lambda get: jarma.pacf(nile()),
    "eacf": lambda get: jarma.eacf(nile(), 2, 3),
    "roots": lambda get: get("fit").roots,
    "forecast": lambda get: get("fit").forecast(3),
    "apply": lambda get: get("boot").apply(lambda p: p.ar[0]),
    "profile": lambda get: get("fit").profile("ar1"),
    "influence": lambda get: get("fit").influence(),
    "derived": lambda get: get("fit").impulse_response(),
    "compare": lambda get: get("comparison"),
    "select": lambda get: get("selection"),
    "subsets": lambda get: get("subsets"),
}


@pytest.mark.parametrize("kind", RESULTS)
def test_a_plot_uses_the_given_axes_or_makes_its_own(kind, request):
    result, given = RESULTS[kind](request.getfixturevalue), Figure().add_subplot()
    assert result.plot(ax=given) is given
    assert given.has_data()
    assert not plt.get_fignums()
    own = result.plot()
    assert isinstance(own, Axes)
    assert plt.get_fignums() == [own.figure.number]
    assert rendered(own)
    with pytest.raises(TypeError, match="one matplotlib Axes"):
        result.plot(ax=given.figure)


@pytest.mark.parametrize("function", [jarma.acf, jarma.pacf])
def test_correlogram(function):
    result = function(nile(), 12)
    ax = result.plot()
    lags, _, tops = stems(ax.collections[-1])
    assert_array_equal(lags, np.arange(1, 13))
    assert_allclose(tops, result.values[1:])
    assert_allclose(band(ax.collections[0])[1, 1:-1], result.upper[2:])
    ax.figure.canvas.draw()
    legend = ax.get_legend().get_window_extent().transformed(ax.transData.inverted())
    assert legend.y0 > max(tops.max(), result.upper.max())


def test_extended_correlogram():
    result = jarma.eacf(nile(), 2, 3)
    crosses = np.reshape([text.get_text() == "x" for text in result.plot().texts], (3, 4))
    assert_array_equal(crosses, result.significant)


def test_residual_panels(fit):
    figure = Figure()
    axes = figure.subplots(2, 2)
    assert fit.plot(axes) is figure
    (series, correlations), (quantiles, tests) = axes
    z = fit.standardized_residuals.to_numpy()
    assert_allclose(series.lines[-1].get_ydata(), z)
    assert_allclose(stems(correlations.collections[-1])[2], jarma.acf(z, 20).values[1:])
    assert_allclose(quantiles.lines[-1].get_ydata(), np.sort(z))
    p_values = dict(tests.lines[0].get_xydata())
    assert p_values[10] == pytest.approx(fit.diagnostics(10).ljung_box.pvalue)
    with pytest.raises(ValueError, match="4 panels"):
        fit.plot(axes[0])


def test_roots_are_inverted(fit):
    ax = fit.roots.plot()
    assert_allclose(labelled(ax, "AR").get_xydata(), [[fit.params.ar[0], 0]])
    assert_allclose(labelled(ax, "MA").get_xydata(), [[-fit.params.ma[0], 0]])


@pytest.mark.parametrize("boxcox", [None, 0])
@pytest.mark.parametrize("dated", [True, False])
def test_forecast_fan(dated, boxcox):
    fit = jarma.fit(nile(dated=dated), ORDER, boxcox=boxcox)
    ax = fit.forecast(4).plot(history=7)
    assert_array_equal(labelled(ax, "Observed").get_ydata(), nile()[-7:])
    times = date2num(pd.date_range("1971", periods=4, freq="YS")) if dated else np.arange(100, 104)
    assert_allclose(labelled(ax, "Forecast").get_xydata().T, [times, fit.forecast(4).mean])
    for level in (0.5, 0.8, 0.95):
        forecast = fit.forecast(4, level)
        assert_allclose(band(labelled(ax, f"{level:.0%}")), [forecast.lower, forecast.upper])


def test_a_forecast_of_one_step_is_visible(fit):
    forecast = fit.forecast(1)
    ax = forecast.plot()
    assert labelled(ax, "Forecast").get_marker() == "o"
    assert_allclose(stems(labelled(ax, "95%"))[1:], [forecast.lower, forecast.upper])


def test_bootstrap_histograms(fit, boot):
    assert [ax.get_xlabel() for ax in boot.plot().axes] == list(fit.names)
    given = Figure().add_subplot()
    assert boot.plot("ma1", given) is given
    lower, upper = boot.conf_int()
    for ax in (given, boot.apply(lambda p: p.ma[0]).plot()):
        assert sum(bar.get_height() for bar in ax.patches) == len(boot) - boot.failed
        marks = [line.get_xdata()[0] for line in ax.lines]
        assert_allclose(marks, [fit.params.ma[0], lower.ma[0], upper.ma[0]])


def test_profile(fit):
    profile = fit.profile("ar1")
    ax = profile.plot(level=0.9)
    ends, heights = labelled(ax, "90% interval").get_xydata().T
    assert_allclose(ends, profile.conf_int(0.9))
    assert_allclose(heights, fit.loglik - 2.7055 / 2, atol=1e-3)
    values, loglik = labelled(ax, "Profile").get_xydata().T
    assert_allclose(np.interp(ends, values, loglik), heights, atol=1e-3)
    assert loglik.min() >= ax.get_ylim()[0]


def test_profile_at_the_boundary():
    with pytest.warns(jarma.FitWarning, match="boundary"):
        fit = jarma.fit(np.diff(np.random.default_rng(1).normal(size=101)), ORDER)
    ax = fit.profile("ma1").plot()
    assert labelled(ax, "Profile").get_xydata()[0] == pytest.approx([-1, fit.loglik])
    assert labelled(ax, "95% interval").get_xdata()[0] == pytest.approx(-1)


def test_influence(fit):
    influence = fit.influence()
    times, _, tops = stems(influence.plot("ma1").collections[0])
    assert_allclose(times, date2num(nile(dated=True).index))
    assert_allclose(tops, influence["ma1"])


@pytest.mark.parametrize("method", ["impulse_response", "acf", "spectral_density"])
def test_curves_with_bands(fit, method):
    curve = getattr(fit, method)()
    ax = curve.plot(level=0.8)
    assert_allclose(ax.lines[0].get_ydata(), curve.value)
    assert_allclose(band(labelled(ax, "80% interval")), curve.conf_int(0.8))
    assert (ax.get_yscale() == "log") == (method == "spectral_density")


def test_a_curve_is_drawn_from_left_to_right(fit):
    density = fit.spectral_density([0.3, 0.1, 0.2])
    assert_allclose(density.plot().lines[0].get_ydata(), density.value[[1, 2, 0]])


@pytest.mark.parametrize("fn", [lambda p: p.ar[0], lambda p: [p.ar[0], p.ma[0]]], ids=["1", "2"])
def test_separate_quantities_are_not_joined(fit, fn):
    derived = fit.delta(fn)
    ax = derived.plot()
    assert ax.lines[0].get_linestyle() == "None"
    ends = np.reshape(derived.conf_int(), (2, -1))
    assert_allclose(stems(labelled(ax, "95% interval"))[1:], ends)
    assert_array_equal(ax.get_xticks() % 1, 0)


def test_surface_marks_every_estimate(comparison):
    ax = comparison.plot()
    for method, fit in comparison.items():
        point = fit.params.ar[0], fit.params.ma[0]
        assert_allclose(labelled(ax, method).get_xydata(), [point])
        assert ax.viewLim.contains(*point)
    assert ax.get_xlim()[1] < 1.05


def test_criterion_table(selection):
    table = selection.to_frame()
    cells = {text.get_position(): text.get_text() for text in selection.plot().texts}
    assert len(cells) == 9
    for row in table.drop_duplicates(["p", "q"]).itertuples():
        excess = f"{row.aicc - selection.best.aicc:.1f}"
        assert cells[row.q, row.p] == (f"({excess})" if row.set_aside else excess)


def test_lags_of_the_best_subset(subsets):
    ax = subsets.plot()
    lags = np.array([label.get_text() for label in ax.get_xticklabels()])
    shades = ax.collections[0].get_array().reshape(-1, len(lags))
    assert tuple(lags[shades[0] > 0.1]) == subsets.best.names[:-2]
    assert ax.get_yticklabels()[0].get_text() == f"{subsets.best.bic:.1f}"


@pytest.mark.parametrize("name", NAMES)
def test_names_of_series_and_times_are_shown_as_typed(name):
    y = nile(dated=True).rename(name)
    fit = jarma.fit(y, ORDER)
    for result in (jarma.acf(y), jarma.eacf(y, 2, 3), fit, fit.forecast(3)):
        assert name in rendered(result.plot())
    assert name in rendered(jarma.fit(nile(dated=True).rename_axis(name), ORDER).forecast(3).plot())


def test_names_of_regressors_are_shown_as_typed():
    columns = np.random.default_rng(0).normal(size=(len(NAMES), 100))
    fit = jarma.fit(nile(), (0, 0, 0), exog=dict(zip(NAMES, columns, strict=True)))
    influence, histograms = fit.influence(), rendered(fit.bootstrap(20).plot())
    for name in NAMES:
        assert name in histograms
        assert name in rendered(influence.plot(name))
    assert "$x_1$" in rendered(fit.profile("$x_1$").plot())


def test_missing_matplotlib_names_the_extra(monkeypatch):
    with monkeypatch.context() as patch:
        patch.setitem(sys.modules, "matplotlib.pyplot", None)
        with pytest.raises(ImportError, match=r"\[plot\]"):
            jarma.acf(nile()).plot()


def named_plots(fit):
    ahead, checks = fit.forecast(3), fit.plot()
    return [jarma.acf(fit.residuals).plot(), fit.plot_fitted(), ahead.plot(), checks]


@pytest.mark.parametrize("name", NAMES)
def test_names_stay_text_without_mathematics_and_under_tex(name):
    fit = jarma.fit(nile(dated=True).rename(name), ORDER)
    with plt.rc_context({"text.parse_math": False}):
        assert all(name in rendered(drawn) for drawn in named_plots(fit))
    with plt.rc_context({"text.usetex": True}):
        for drawn in named_plots(fit):
            texts = [
                t for t in drawn.figure.findobj(Text) if name in t.get_text() or "%" in t.get_text()
            ]
            assert texts and not any(t.get_usetex() or t.get_parse_math() for t in texts)


def test_fitted_against_actual_values(fit):
    batch = jarma.fit_many({"first": nile()[:50], "nile": nile()}, ORDER)
    for ax in (fit.plot_fitted(), batch.plot("nile").axes[0]):
        observed, fitted = (line.get_ydata() for line in ax.lines)
        assert_array_equal(observed, nile())
        assert_allclose(fitted, fit.fitted, 1e-6)
