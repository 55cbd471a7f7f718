"""A program written against the released package keeps working, and gets the same numbers."""

import json
from pathlib import Path

import numpy as np
import pytest
import surface

RELEASED = json.loads(Path(__file__).with_name("released.json").read_text())


def assert_still_accepts(released, now):
    """Positional parameters keep their places, all keep their defaults, and new ones have one."""
    positional = [own for own in released if own[1] != "KEYWORD_ONLY"]
    assert now[: len(positional)] == positional
    defaults = {name: default for name, _, default in now}
    assert all(defaults.pop(name) == default for name, _, default in released)
    assert all(defaults.values())


def assert_keeps(released, now):
    assert set(released) <= set(now)
    for name, parameters in released.items():
        if parameters is not None:
            assert_still_accepts(parameters, now[name])


def test_exports_and_their_signatures():
    assert_keeps(RELEASED["functions"], surface.functions())


def test_attributes_methods_and_columns_of_results():
    for name, released in RELEASED["members"].items():
        assert_keeps(released, surface.members(surface.results()[name]))
    columns = surface.columns()
    assert {name: columns[name] for name in RELEASED["columns"]} == RELEASED["columns"]


@pytest.mark.parametrize("kind", ["fit", "fits"])
def test_saved_field_names(kind, tmp_path):
    now = surface.saved_fields(surface.results()[kind], tmp_path / "saved")
    assert set(RELEASED["saved"][kind]) <= set(now)


@pytest.mark.parametrize("name", surface.MODELS)
def test_numbers(name):
    for key, values in surface.numbers(name).items():
        expected = RELEASED["numbers"][name][key]
        np.testing.assert_allclose(values, expected, rtol=2e-5, atol=2e-6, err_msg=key)


def test_a_seed_gives_the_released_draws():
    for key, values in surface.seeded_draws().items():
        np.testing.assert_allclose(values, RELEASED["draws"][key], rtol=1e-5, err_msg=key)
