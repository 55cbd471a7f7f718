"""A program written against 2e42b52 keeps working, and gets the same numbers and messages."""

import json
from pathlib import Path

import pytest

for library in ("pandas", "polars", "pyarrow"):
    pytest.importorskip(library)

from programs import ADAPTERS, PROGRAMS  # noqa: E402
from snapshots import assert_holds, changes, quietly, signature  # noqa: E402


def check(program):
    pinned = Path(__file__).parent / "2e42b52" / f"{program.__name__}.json"
    assert_holds(json.loads(pinned.read_text()), quietly(program))


@pytest.mark.parametrize("program", PROGRAMS)
def test_a_program_gives_what_it_gave(program):
    check(program)


@pytest.mark.parametrize("library", ADAPTERS)
def test_the_adapters_give_what_they_gave(library):
    pytest.importorskip(library)
    check(ADAPTERS[library])


@pytest.mark.parametrize(
    ("released", "added", "broken"),
    [
        ({"a": 1.0}, {"b": 2, "a": 1.0}, {"a": 1.001}),
        ({"a": None}, {"a": None, "b": 2}, {"b": None}),
        ({"columns": {"a": 1}}, {"columns": {"a": 1, "b": 2}}, {"columns": {"b": 2, "a": 1}}),
        ("Too short.", "Too short. Give more.", "Too brief."),
        (signature(lambda a: 0), signature(lambda a, *, b=1: 0), signature(lambda a, *, b: 0)),
        (signature(lambda a=1: 0), signature(lambda a=1, b=1: 0), signature(lambda b=1, a=1: 0)),
        (signature(lambda *, a=1: 0), signature(lambda a=1: 0), signature(lambda *, a=2: 0)),
    ],
)
def test_a_pin_allows_an_addition_and_refuses_a_change(released, added, broken):
    assert not list(changes(released, added, 2e-5))
    assert list(changes(released, broken, 2e-5))
