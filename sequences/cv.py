"""Capacitance against bias, with the open and the short of the cables and probes taken off."""

from collections.abc import Mapping
from math import isclose, isnan, nan, pi
from typing import Annotated, Any

from pydantic import Field

from labauto import Hertz, InputError, InstrumentError, Point, Probes, Run, Volts, sequence
from labauto.bench.lcr import Lcr
from labauto.bench.roles.lcr import Admittance
from labauto.readings import Flag, Measurement
from labauto.readings.branches import BRANCH
from labauto.settings import within
from labauto.structure import Structure, choose
from labauto.units import SegmentSweep, show

from .parameters import Frequencies

_Level = Annotated[Volts, within(5e-3, 2, "5 mV to 2 V rms")]
_Averages = Annotated[int, Field(ge=1, le=256)]
_MOST_SHORT = 1e3  # ohms
_LEAST_OPEN_TO_SHORT = 100


def _choose(structures: Mapping[str, Structure], open_: str | None, short: str | None) -> dict[str, Structure]:
    return {
        "open": choose(structures, "open", open_, "open", "open dummy"),
        "short": choose(structures, "short", short, "short", "short dummy"),
    }


def _check(structures: dict[str, Structure], parameters: dict[str, Any]) -> None:
    _choose(structures, parameters["open"], parameters["short"])


@sequence(check=_check, extract="none")
def cv_correction(
    run: Run,
    probes: Probes,
    lcr: Lcr,
    *,
    frequency: Frequencies,
    open: str | None = None,
    short: str | None = None,
    level: _Level = 0.1,
    averages: _Averages = 16,
) -> None:
    """Measure an open and a short with the LCR meter, to correct `cv`.

    Args:
        frequency: Each frequency that `cv` will use.
        open: The name of the open, out of [[structures]]. It is needed only where there are several.
        short: The name of the short, likewise.
        level: The test signal, in V rms.
        averages: How many readings make one point.
    """
    found: dict[str, list[complex]] = {}
    for label, structure in run.progress(_choose(probes.structures, open, short).items()):
        probes.land(structure.name)
        found[label] = []
        for hertz in frequency:
            reading = lcr.measure(0.0, hertz, level, averages)
            run.log(Point(nan, nan), structure=label, frequency=hertz, c_raw=reading.c, g_raw=reading.g)
            found[label].append(_complex(reading, hertz))
    for y_open, y_short in zip(found["open"], found["short"], strict=True):
        if not abs(y_short) > max(1 / _MOST_SHORT, _LEAST_OPEN_TO_SHORT * abs(y_open)):
            raise InstrumentError("the short is no short, or the open no open; check the contact, and where each lies")


@sequence
def cv(
    run: Run,
    lcr: Lcr,
    *,
    v: SegmentSweep,
    frequency: Frequencies,
    level: _Level = 0.03,
    averages: _Averages = 1,
    back: bool = False,
    corrected: bool = True,
) -> None:
    """Measure capacitance and conductance against bias, with the LCR meter.

    Args:
        v: The sweep of the bias.
        frequency: One or more frequencies.
        level: The test signal, in V rms.
        averages: How many readings make one point.
        back: Whether to go out and back.
        corrected: Whether to take off the open and the short that `cv_correction` measured at each frequency.
    """
    standards = run.from_step("cv_correction") or run.from_setup("cv_correction")
    residuals = {hertz: _residuals(standards, hertz) if corrected else (0j, 0j) for hertz in frequency}
    for hertz in frequency:
        lcr.check(v, hertz, level)
    ways: list[tuple[dict[str, Any], tuple[float, ...]]] = [({}, v)]
    if back:
        ways = [({BRANCH: "out"}, v), ({BRANCH: "back"}, v[-2::-1])]
    for quantity in ("c", "g"):
        run.plot("v", quantity, ["frequency", BRANCH])
    for hertz in run.progress(frequency):
        for marks, voltages in ways:
            for voltage in voltages:
                raw = lcr.measure(voltage, hertz, level, averages)
                y = without_residuals(_complex(raw, hertz), *residuals[hertz])
                point = Point(nan, nan, flags=frozenset({Flag.OVERFLOW} if isnan(raw.c) else ()))
                values: dict[str, Any] = {"c": y.imag / (2 * pi * hertz), "g": y.real, "c_raw": raw.c, "g_raw": raw.g}
                run.log(point, v=voltage, frequency=hertz, **values | marks)


def without_residuals(y: complex, y_open: complex, z_short: complex) -> complex:
    """The device's own admittance. The short is in series with all else, and the rest of the open in parallel."""
    return y / (1 - y * z_short) - y_open / (1 - y_open * z_short)


def _residuals(standards: list[Measurement], hertz: Hertz) -> tuple[complex, complex]:
    """The open's admittance and the short's impedance."""
    found = {}
    for m in standards:
        if isclose(float(m.conditions["frequency"]), hertz):
            reading = Admittance(float(m.conditions["c_raw"]), float(m.conditions["g_raw"]))
            found[m.structure] = _complex(reading, hertz)
    if not found:
        raise InputError(
            f"there is no open and short correction at {show(hertz, 'Hz')}; add `cv_correction` with that frequency "
            "under [[setup]], or set corrected = false"
        )
    return found["open"], 1 / found["short"]


def _complex(reading: Admittance, hertz: float) -> complex:
    return complex(reading.g, 2 * pi * hertz * reading.c)
