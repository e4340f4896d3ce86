"""Values as the terminal and the report write them."""

import pytest

from labauto.analysis.blocks import unit_for, with_spread


@pytest.mark.parametrize(
    ("value", "unit", "text"),
    [
        (2e-12, "m²", "(2.000 ± 0.020)e-12 m²"),
        (2e-12, "m2", "(2.000 ± 0.020)e-12 m2"),
        (2e-14, "A²/Hz", "(2.000 ± 0.020)e-14 A²/Hz"),
        (2e12, "m⁻²", "(2.000 ± 0.020)e12 m⁻²"),
        (0.02, "1/V", "0.02000 ± 0.00020 1/V"),
        (2e-3, "F/m²", "2.000 ± 0.020 mF/m²"),
    ],
)
def test_no_prefix_stands_before_a_unit_with_a_power(value, unit, text):
    assert with_spread(value, value / 100, unit) == text


def test_a_map_of_areas_stays_in_square_metres():
    assert unit_for(2e-12, "m²") == ("m²", 1.0)
