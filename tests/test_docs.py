"""The manual's code runs, and so do the examples in the docstrings.

A page's `python` blocks run in order, in one namespace. A `text` block that follows one is part of
what it prints. A block may give a `FitWarning` only if it goes on to show the notes.
"""

import doctest
import importlib.util
import os
import pkgutil
import re
import warnings
from pathlib import Path

import jax
import matplotlib.pyplot as plt
import pytest

import jarma

ROOT = Path(__file__).resolve().parents[1]
BLOCK = re.compile(r"^```python\n(.*?)^```\n(?:\n```text\n(.*?)^```)?", re.DOTALL | re.MULTILINE)
MANUAL = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
PAGES = [page for page in MANUAL if BLOCK.search(page.read_text(encoding="utf-8"))]
ADAPTER = re.compile(r"^from jarma\.adapters\.(\w+)", re.MULTILINE)
ABSENT = {
    f"jarma.adapters.{library}"
    for library in ("sktime", "statsforecast")
    if not importlib.util.find_spec(library) and not os.environ.get("JARMA_REQUIRE_ADAPTERS")
}
MODULES = [
    importlib.import_module(found.name)
    for found in pkgutil.walk_packages(jarma.__path__, "jarma.")
    if found.name not in ABSENT
]
DOCTESTS = [
    test for module in MODULES for test in doctest.DocTestFinder().find(module) if test.examples
]
NUMBER = re.compile(r"(-?\d+\.?\d*(?:e[-+]?\d+)?)")


@pytest.fixture(autouse=True)
def as_a_new_user(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    plt.switch_backend("Agg")
    with jax.enable_x64(False):
        yield
    plt.close("all")


def same_line(shown, printed):
    """Equal, but for spacing and for rounding in the last digit."""
    shown, printed = (NUMBER.split(" ".join(line.split())) for line in (shown, printed))
    numbers = [[float(text) for text in parts[1::2]] for parts in (shown, printed)]
    return shown[::2] == printed[::2] and numbers[0] == pytest.approx(numbers[1], 2e-3, 1e-6)


def runs():
    """Each page with the library that its blocks need: one run for each adapter, or for none."""
    for page in PAGES:
        libraries = ADAPTER.findall(page.read_text(encoding="utf-8"))
        for library in dict.fromkeys(libraries) or [None]:
            yield pytest.param(page, library, id="-".join(filter(None, [page.name, library])))


@pytest.mark.parametrize(("page", "library"), list(runs()))
def test_page_runs_and_prints_what_it_shows(page, library, capsys):
    if library and not os.environ.get("JARMA_REQUIRE_ADAPTERS"):
        pytest.importorskip(library, reason=f'needs pip install "jarma[{library}]"')
    text, namespace = page.read_text(encoding="utf-8"), {"__name__": "__main__"}
    for block in BLOCK.finditer(text):
        if set(ADAPTER.findall(block[1])) - {library}:
            continue
        # Blank lines in front make a traceback point at the page's own line.
        code = "\n" * text.count("\n", 0, block.start(1)) + block[1]
        with warnings.catch_warnings():
            warnings.simplefilter("ignore" if ".notes" in code else "error", jarma.FitWarning)
            exec(compile(code, str(page), "exec"), namespace)
        printed = capsys.readouterr().out
        lines = iter(printed.splitlines())
        for shown in (block[2] or "").splitlines():
            if shown.strip("-=. "):
                assert any(same_line(shown, line) for line in lines), f"{shown}\nnot in\n{printed}"


@pytest.mark.parametrize("page", MANUAL, ids=lambda page: page.name)
def test_no_code_escapes_the_run(page):
    fences = re.findall(r"^( *)```(.*)", page.read_text(encoding="utf-8"), re.MULTILINE)
    assert set(fences[::2]) <= {("", language) for language in ("python", "text", "sh")}


@pytest.mark.parametrize("example", DOCTESTS, ids=lambda example: example.name)
def test_docstring_example(example):
    report = []
    runner = doctest.DocTestRunner(verbose=False, optionflags=doctest.NORMALIZE_WHITESPACE)
    assert not runner.run(example, out=report.append, clear_globs=False).failed, "".join(report)


def test_the_reference_lists_every_export():
    pages = "".join(page.read_text(encoding="utf-8") for page in ROOT.glob("docs/api*.md"))
    listed = set(re.findall(r"^::: jarma\.(\S+)", pages, re.MULTILINE))
    wanted = set(jarma.__all__) - {"core", *jarma.core.__all__}
    assert wanted | {f"core.{name}" for name in jarma.core.__all__} <= listed
