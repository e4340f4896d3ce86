import numpy as np
import pytest

from labauto import InputError
from labauto.extractions.compact.cards import read_card
from labauto.extractions.compact.methods import grid, search
from labauto.extractions.compact.module import Module

MODULE = Module("m", "", {}, {"vth0": 0.0, "rsh": 0.0, "type": 1.0}, frozenset({"type"}), frozenset(), {})


def test_readings_that_scatter_are_of_one_level_and_fine_steps_are_not():
    settings = np.repeat([0.05, 0.1, 1.2], 30)
    readings = settings + 2e-4 * np.random.default_rng(0).standard_normal(90)
    assert list(grid.levels(readings)) == list(np.repeat([0, 1, 2], 30))
    assert list(grid.levels(np.arange(500) * 1e-3)) == list(range(500))


def test_slopes_are_those_of_numpy_on_uneven_steps():
    x = np.array([0.0, 0.1, 0.3, 0.4, 1.0])
    assert grid.slope_matrix(x, [np.arange(5)]) @ x**3 == pytest.approx(np.gradient(x**3, x))


def test_the_search_follows_a_curved_valley_round_places_that_fail():
    def residuals(places):
        """Rosenbrock's valley, with its minimum at (1, 1)."""
        return [None if x[1] < -0.01 else np.tile([10 * (x[1] - x[0] ** 2), 1 - x[0]], 20) for x in places]

    problem = search.Problem(residuals, np.array([-2.0, -2.0]), np.array([2.0, 2.0]), [slice(0, 40)])
    start = np.array([-1.2, 1.0])
    x, _ = search.minimise(problem, start, residuals([start])[0], 1e-3, 100, lambda cost: None)
    assert x == pytest.approx([1, 1], abs=1e-3)


@pytest.mark.parametrize(
    "text",
    [
        ".model p1 PMOS level=14 VTH0=-0.4 rsh=2meg",
        "* a card\r\n.MODEL p1 pmos (\r\n* the threshold\r\n+ vth0 = -400m $ at 27 C\r\n\r\n+ rsh = '2e6' )\r\n",
        'load "m.osdi"\nmodel p1 m ( type=-1 // p\n  vth0=-0.4\n  rsh=2M\n)\n',
        '{"parameters": {"type": -1, "vth0": -0.4, "rsh": 2e6}}',
    ],
)
def test_a_card_is_read_as_each_simulator_writes_it(tmp_path, text):
    (tmp_path / "card").write_bytes(text.encode())
    assert read_card(tmp_path / "card", MODULE, []) == {"type": -1, "vth0": -0.4, "rsh": 2e6}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (".model a nmos vth0=0.4\n.model b nmos vth0=0.5", "it has a, b; copy one"),
        (".model a nmos vth0={0.4 + shift}", "no plain number"),
        (".model a nmos vth0=0.4 + shift", "is not NAME=VALUE"),
        (".model a nmos vth0=0,4", "is not NAME=VALUE"),
        (".model a d is=1e-14", "has no parameter of m"),
    ],
)
def test_a_card_that_cannot_be_taken_whole_is_refused(tmp_path, text, message):
    (tmp_path / "card").write_text(text)
    with pytest.raises(InputError, match=message):
        read_card(tmp_path / "card", MODULE, [])
