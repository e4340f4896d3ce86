"""The contract of a `tuner` and a `load_tuner`. It is judged at 8 and 12 GHz."""

from cmath import rect
from math import sqrt
from pathlib import Path
from typing import Any

import numpy as np

from labauto.bench.roles.tuner import Tuner
from labauto.errors import LimitError

from . import expect, expect_error

_FREQUENCIES = (8e9, 12e9)


def refuses_where_it_is_not_characterised(tuner: Tuner) -> None:
    with expect_error(LimitError, "2 THz raises a LimitError"):
        tuner.reflections(2e12)


def reaches_all_round_the_chart(tuner: Tuner, wafer: Any) -> None:
    reflections = tuner.reflections(_FREQUENCIES[0])
    expect(np.abs(reflections).max() < 1 and np.abs(reflections).min() < 0.1, "it is passive, and can be matched")
    expect(all((reflections * turn).real.max() > 0.3 for turn in (1, 1j, -1, -1j)), "it reaches each side")
    expect(not _bench(wafer).tuned_for, "neither connecting nor asking moves it")


def is_what_it_says_when_it_returns(tuner: Tuner, wafer: Any) -> None:
    for frequency in _FREQUENCIES:
        for wanted in tuner.reflections(frequency)[[-1, 3]]:
            s = tuner.tune(frequency, wanted)
            expect(abs(s[1, 1] - wanted) < 0.02, f"its port 2 shows {wanted:.2f}, and not {s[1, 1]:.2f}")
            expect(np.allclose(s, _bench(wafer).tuner, atol=1e-3), "its S-parameters are those of where it is now")
            expect(_bench(wafer).tuned_for == frequency, f"it is tuned for {frequency} Hz")
    tuner.park()
    expect(abs(_bench(wafer).tuner[1, 1]) < 0.1, "it parks at about 50 Ω")


def usual_keys(folder: Path) -> dict[str, Any]:
    """With the file of a tuner that has a loss of 0.45 dB, and three rings of states."""
    states = [(0, 0), *((carriage, probe) for probe in (2500, 5000, 7500) for carriage in range(0, 6000, 500))]
    lines = []
    for frequency in _FREQUENCIES:
        lines.append(f"Freq {frequency / 1e9:.5f} GHz, {len(states)} positions, default Gamma = 0.00000 0.00000")
        for carriage, probe in states:
            rho = probe / 1e4
            angle = carriage / 6000 * 2 * np.pi + frequency / 1e9
            s = (rect(0.95 * rho, angle), *[0.95j * sqrt(1 - rho**2)] * 2, rect(0.95 * rho, -angle))
            lines += [f"Position {carriage} {probe} 0, Range 0", " ".join(f"{x.real:.6f} {x.imag:.6f}" for x in s)]
    path = folder / "tuner.tun"
    path.write_text("\n".join(lines))
    return {"characterisation": str(path), "controller": "MauryMicrowave_Legacy, FTD2XX", "resource": "1001"}


def _bench(wafer: Any) -> Any:
    if "load_tuner" in wafer.power.roles:
        return wafer.power
    return wafer.noise


HARMLESS = (refuses_where_it_is_not_characterised,)
JUDGED = (reaches_all_round_the_chart, is_what_it_says_when_it_returns)
