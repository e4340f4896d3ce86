"""The contract of an `lo`. It is judged from 15 to 20 GHz."""

from math import nan
from pathlib import Path
from typing import Any

from labauto.bench.roles.lo import LocalOscillator
from labauto.errors import LimitError

from . import Another, expect, expect_error


def says_whether_it_is_on(lo: LocalOscillator) -> None:
    expect(isinstance(lo.is_rf_on(), bool), "it says whether its RF is on")


def has_settled_when_it_returns(lo: LocalOscillator, wafer: Any) -> None:
    expect(not lo.is_rf_on(), "connecting leaves the RF off")
    for frequency in (15e9, 19_999_999_999.0):
        lo.generate(frequency)
        found = wafer.noise.generator
        expect(found == (frequency, lo.mixer.power), f"it gives the mixer's power at {frequency} Hz, and not {found}")
    lo.switch_off()
    expect(not lo.is_rf_on() and wafer.noise.generator is None, "it switches off")


def refuses_what_is_beyond_it(lo: LocalOscillator, wafer: Any) -> None:
    for frequency in (0.0, 2e12, nan):
        with expect_error(LimitError, f"{frequency} Hz raises a LimitError"):
            lo.generate(frequency)
    expect(not lo.is_rf_on(), "a refused frequency leaves the RF off")


def shares_its_instrument(lo: LocalOscillator, wafer: Any, another: Another) -> None:
    lo.generate(15e9)
    live = wafer.noise.generator
    with another() as second:
        expect(wafer.noise.generator == live, "connecting leaves the RF as it is, with no reset")
        expect(second.is_rf_on(), "is_rf_on() asks the instrument, and so finds RF that another has left on")
        second.switch_off()
    expect(not lo.is_rf_on(), "is_rf_on() asks the instrument, and so finds that another has switched the RF off")


def usual_keys(folder: Path) -> dict[str, Any]:
    bands = {"lo": [45e9, 75e9], "passband": [47e9, 76e9], "intermediate": [1e9, 20e9]}
    return {"mixer": {"multiplier": 3, "power": "3 dBm", **bands}}


HARMLESS = (says_whether_it_is_on,)
JUDGED = (has_settled_when_it_returns, refuses_what_is_beyond_it)
SHARED = (shares_its_instrument,)
