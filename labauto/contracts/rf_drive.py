"""The contract of an `rf_drive`. It is judged at 2 and 12 GHz."""

from math import nan
from typing import Any

from labauto.bench.roles.rf_drive import Generator
from labauto.errors import LimitError

from . import Another, expect, expect_error


def says_what_it_is_set_to(generator: Generator) -> None:
    expect(isinstance(generator.is_rf_on(), bool), "it says whether its RF is on")
    frequency, level = generator.read_carrier()
    expect(1e3 <= frequency < 1e12 and -200 < level < 60, "it gives its frequency in hertz, and its level in dBm")


def is_set_while_off_and_settles_when_on(generator: Generator, wafer: Any) -> None:
    generator.set_carrier(2e9, generator.lowest_level)
    wafer.clock.sleep(1.0)
    expect(generator.read_carrier() == (2e9, generator.lowest_level), "it reaches its lowest level")
    expect(not generator.is_rf_on() and not wafer.power.carriers, "neither connecting nor setting switches it on")
    generator.switch_rf(True)
    for carrier in ((2e9, -7.25), (11_999_000_001.0, 3.0)):
        generator.set_carrier(*carrier)
        expect(generator.is_levelled() and generator.is_rf_on(), "it is levelled, and stays on")
        found = list(wafer.power.carriers.values())
        expect(found == [carrier], f"it gives {carrier}, and not {found}")
    generator.switch_rf(False)
    expect(not generator.is_rf_on() and not wafer.power.carriers, "it switches off at once")


def does_not_claim_a_level_that_it_cannot_give(generator: Generator, wafer: Any) -> None:
    generator.set_carrier(12e9, 24.0)
    generator.switch_rf(True)
    claims = generator.is_levelled() and generator.read_carrier() == (12e9, 24.0)
    expect(claims == ([*wafer.power.carriers.values()] == [(12e9, 24.0)]), "it claims 24 dBm only if it gives that")


def refuses_what_is_beyond_it(generator: Generator, wafer: Any) -> None:
    for frequency in (0.0, 2e12, nan):
        with expect_error(LimitError, f"{frequency} Hz raises a LimitError"):
            generator.set_carrier(frequency, -10.0)


def shares_its_instrument(generator: Generator, wafer: Any, another: Another) -> None:
    generator.set_carrier(2e9, -10.0)
    generator.switch_rf(True)
    expect(generator.is_levelled(), "it is levelled")
    live = dict(wafer.power.carriers)
    with another() as second:
        expect(wafer.power.carriers == live, "connecting leaves the RF as it is, with no reset")
        expect(second.is_rf_on(), "is_rf_on() asks the instrument, and so finds RF that another has left on")
        second.switch_rf(False)
        second.set_carrier(3e9, -5.0)
    expect(not generator.is_rf_on(), "is_rf_on() asks the instrument, and so finds that another has switched it off")
    expect(generator.read_carrier() == (3e9, -5.0), "read_carrier() asks the instrument, and so finds another's")


HARMLESS = (says_what_it_is_set_to,)
JUDGED = (is_set_while_off_and_settles_when_on, does_not_claim_a_level_that_it_cannot_give, refuses_what_is_beyond_it)
SHARED = (shares_its_instrument,)
