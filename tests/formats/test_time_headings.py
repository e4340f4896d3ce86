"""A time in minutes or hours is read in seconds, and nothing else is taken for one."""

import pytest

from labauto.formats.tables.headings import split_heading


@pytest.mark.parametrize(
    ("heading", "symbol", "value"),
    [
        ("Time (h)", "s", 7200),
        ("Stress time [min]", "s", 120),
        ("t (hours)", "s", 7200),
        ("Time (ms)", "s", 0.002),
        ("L (H)", "H", 2),
        ("Vth (min)", "min", 2),
    ],
)
def test_two_of_a_heading_s_unit(heading, symbol, value):
    _, unit = split_heading(heading)
    assert (unit.symbol, unit.convert(2.0)) == (symbol, value)
