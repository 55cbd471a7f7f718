"""The manual's code runs, and so do the examples in the docstrings.

A page's `python` blocks run in order, in one namespace. A block fenced `py` is not run.
"""

import doctest
import importlib
import pkgutil
import re
from pathlib import Path

import jax
import matplotlib.pyplot as plt
import pytest

import jarma

ROOT = Path(__file__).resolve().parents[1]
BLOCK = re.compile(r"^```python\n(.*?)^```\n(?:\n```text\n(.*?)^```)?", re.DOTALL | re.MULTILINE)
PAGES = [
    page
    for page in (ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md")))
    if BLOCK.search(page.read_text(encoding="utf-8"))
]
MODULES = [
    importlib.import_module(found.name) for found in pkgutil.walk_packages(jarma.__path__, "jarma.")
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


@pytest.mark.filterwarnings("error::jarma.FitWarning")
@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_page_runs_and_prints_what_it_shows(page, capsys):
    text, namespace = page.read_text(encoding="utf-8"), {"__name__": "__main__"}
    for block in BLOCK.finditer(text):
        # Blank lines in front make a traceback point at the page's own line.
        code = "\n" * text.count("\n", 0, block.start(1)) + block[1]
        exec(compile(code, str(page), "exec"), namespace)
        printed = capsys.readouterr().out
        lines = iter(printed.splitlines())
        for shown in (block[2] or "").splitlines():
            if shown.strip("-=. "):
                assert any(same_line(shown, line) for line in lines), f"{shown}\nnot in\n{printed}"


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
