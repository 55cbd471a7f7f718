"""Files saved by 2e42b52 open whole, and today's files have the keys that they have.

The files in `version_2/` stand for users' files. Never write them again.
"""

import json
from pathlib import Path

import pytest

import jarma

for library in ("pandas", "polars", "pyarrow"):
    pytest.importorskip(library)

from saved_fits import RECIPES, answers, layout  # noqa: E402
from snapshots import assert_holds, quietly  # noqa: E402

pytestmark = pytest.mark.filterwarnings("ignore::jarma.FitWarning")

KEPT = Path(__file__).parent / "version_2"


@pytest.mark.parametrize("name", RECIPES)
def test_a_kept_file_opens_whole_and_is_saved_again_with_nothing_lost(name, tmp_path):
    folder, key = name.split("/")
    expected = json.loads((KEPT / f"{folder}.json").read_text())[key]
    kept, again = KEPT / f"{name}.jarma", tmp_path / "again.jarma"
    jarma.load(kept).save(again)
    for path in (kept, again):
        assert_holds(expected, quietly(answers, jarma.load(path)), tolerance=1e-6)
    assert_holds(layout(kept), layout(again))


@pytest.mark.parametrize("name", RECIPES)
def test_a_new_fit_is_saved_with_the_keys_of_the_kept_file(name, tmp_path):
    RECIPES[name]().save(tmp_path / "new.jarma")
    assert_holds(layout(KEPT / f"{name}.jarma"), layout(tmp_path / "new.jarma"))
