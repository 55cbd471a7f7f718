"""The libraries are optional, and the manual's page about them runs."""

import doctest
import importlib
import re
import sys

import pytest
from adapter_tools import ROOT, require, run_python

LIBRARIES = ["sktime", "statsforecast"]


def test_the_package_imports_neither_library():
    loaded = run_python("-c", "import sys, jarma, jarma.adapters; print(*sys.modules)").split()
    assert "jarma.adapters" in loaded
    assert not {*LIBRARIES, "pandas"} & set(loaded)


@pytest.mark.parametrize("library", LIBRARIES)
def test_a_missing_library_names_the_extra(library, monkeypatch):
    for name in [library, *(name for name in sys.modules if name.startswith(f"{library}."))]:
        monkeypatch.setitem(sys.modules, name, None)
    monkeypatch.delitem(sys.modules, f"jarma.adapters.{library}", raising=False)
    with pytest.raises(ImportError, match=re.escape(f'pip install "jarma[{library}]"')):
        importlib.import_module(f"jarma.adapters.{library}")


@pytest.mark.filterwarnings("error::jarma.FitWarning")
@pytest.mark.parametrize("library", LIBRARIES)
def test_the_manual_and_the_docstrings_run(library):
    require(library)
    page = (ROOT / "docs" / "adapters.md").read_text(encoding="utf-8")
    (section,) = (part for part in page.split("\n## ") if part.startswith(f"{library}\n"))
    blocks, namespace = re.findall(r"^```python\n(.*?)^```", section, re.DOTALL | re.MULTILINE), {}
    assert blocks
    for block in blocks:
        exec(block, namespace)
    outcome = doctest.testmod(importlib.import_module(f"jarma.adapters.{library}"), verbose=False)
    assert outcome.attempted and not outcome.failed
