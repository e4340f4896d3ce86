"""A program or a file that was written for a release still finds every name that it uses."""

from pathlib import Path

import pytest
from surface import broken, surface

RELEASES = sorted(Path(__file__).with_name("stored").glob("surface-*.txt"))


@pytest.mark.parametrize("stored", RELEASES, ids=lambda path: path.stem)
def test_nothing_that_was_released_is_gone_and_nothing_new_is_required(stored):
    lines = (line.partition(":") for line in stored.read_text(encoding="utf-8").splitlines())
    assert list(broken({thing: parts.split() for thing, _, parts in lines}, surface())) == []


def test_each_kind_of_break_is_seen():
    released = {"gone": [], "run": ["db@0", "simulate?", "record?"], "query": ["sql@0"]}
    present = {"run": ["db@1", "simulate"], "query": ["sql@0?", "limit?"], "new": ["a"]}
    assert list(broken(released, present)) == [
        "gone is gone",
        "run lacks db@0",
        "run lacks record?",
        "run now needs db@1",
        "run now needs simulate",
    ]
