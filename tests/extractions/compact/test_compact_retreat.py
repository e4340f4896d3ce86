"""A stage whose first card cannot be simulated goes back towards the starts, and does not end the fit."""

from math import sqrt

import pytest

from labauto import extract_compact

SOURCE = """`include "disciplines.vams"
module rooted(d, g, s);
    inout d, g, s;
    electrical d, g, s;
    parameter real k = 0.1;
    analog I(d, s) <+ 1e-3 * V(g, s) * V(d, s) * sqrt(1 - k * V(d, s));
endmodule
"""
RECIPE = """format = 1
[parameters]
k = { start = 0.1, range = [0, 0.9] }
[[stages]]
name = "low"
free = ["k"]
where = "vds < 1.1"
[[stages]]
name = "everything"
free = ["all"]
"""


@pytest.mark.slow
def test_a_card_with_no_solution_at_a_higher_bias_is_moved_back(tmp_path):
    """The low biases ask for k = 0.6. At 2 V the model has no solution unless k is below 0.5."""
    rows = ["Vgs,Vds,Id"]
    for vgs in (1, 2, 3):
        for vds in (0.2, 0.4, 0.6, 0.8, 1.0, 2.0):
            rows.append(f"{vgs},{vds},{1e-3 * vgs * vds * sqrt(1 - 0.6 * min(vds, 1.4))}")
    for name, text in {"curves.csv": "\n".join(rows), "rooted.va": SOURCE, "recipe.toml": RECIPE}.items():
        (tmp_path / name).write_text(text)
    options = {"recipe": tmp_path / "recipe.toml", "leave_out": False, "progress": False}
    fitted = extract_compact(tmp_path / "curves.csv", tmp_path / "rooted.va", **options)
    assert 0.35 < fitted.parameters["k"] < 0.5
    assert fitted.failed_simulations >= 1
