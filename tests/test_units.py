import pytest

from labauto import InputError, units


@pytest.mark.parametrize(
    ("kind", "text", "value"),
    [
        (units.VOLTAGE, "-1.5 V", -1.5),
        (units.VOLTAGE, "−250mV", -0.25),
        (units.VOLTAGE, 2, 2.0),
        (units.CURRENT, "100 nA", 1e-7),
        (units.FREQUENCY, "40 GHz", 40e9),
        (units.FREQUENCY, "500 mhz", 500e6),
        (units.LENGTH, "50 µm", 50e-6),
        (units.LENGTH, "1 mm", 1e-3),
        (units.TEMPERATURE, "300 K", 300.0),
        (units.TEMPERATURE, "-40 °C", 233.15),
        (units.CURRENT_DENSITY, "10 mA/mm", 10.0),
        (units.CURRENT_DENSITY, "300 uA / um", 300.0),
        (units.POWER_DENSITY, "4 W/mm", 4e3),
    ],
)
def test_quantities_are_read_in_si(kind, text, value):
    assert kind.read(text) == value


@pytest.mark.parametrize(
    ("kind", "text", "why"),
    [
        (units.VOLTAGE, "1,5 V", "comma"),
        (units.VOLTAGE, "5 mA", "not a voltage"),
        (units.VOLTAGE, "1 500 V", "not a voltage"),
        (units.VOLTAGE, True, "expected a voltage"),
        (units.VOLTAGE, float("nan"), "not a voltage"),
        (units.VOLTAGE, "1e999 V", "too large"),
        (units.CURRENT, "5 MA", "not a current"),
        (units.LENGTH, 50, "needs its unit"),
        (units.TEMPERATURE, "25", "needs its unit"),
        (units.CURRENT_DENSITY, "100 mA", "not a current per gate width"),
        (units.POWER_DENSITY, 4.0, "needs its unit"),
    ],
)
def test_doubtful_quantities_are_refused(kind, text, why):
    with pytest.raises(InputError, match=why):
        kind.read(text)


@pytest.mark.parametrize(
    ("given", "values"),
    [
        ("3 V", (3.0,)),
        (["1 V", 2], (1.0, 2.0)),
        ({"start": -0.3, "stop": 0.1, "step": "100 mV"}, (-0.3, -0.2, -0.1, 0.0, 0.1)),
        ({"start": 0, "stop": 1, "step": 0.4}, (0.0, 0.4, 0.8)),
        ({"start": 1, "stop": 0, "step": 0.5}, (1.0, 0.5, 0.0)),
        ({"start": 0, "stop": 1, "points": 3}, (0.0, 0.5, 1.0)),
    ],
)
def test_a_sweep_has_round_values_and_never_passes_its_stop(given, values):
    assert units.SweepOf(units.VOLTAGE)(given) == values


@pytest.mark.parametrize(
    ("given", "why"),
    [
        ({"start": 0, "stop": 10, "step": "1 nV"}, "10,000,000,001 points"),
        ({"start": 0, "stop": 1, "step": 0}, "zero"),
        ({"start": 0, "stpo": 1, "step": 1}, "did you mean 'stop'"),
        ({"start": 0, "stop": 1}, "either step or points"),
        ([], "0 points"),
    ],
)
def test_a_mistyped_sweep_is_refused(given, why):
    with pytest.raises(InputError, match=why):
        units.SweepOf(units.VOLTAGE)(given)
