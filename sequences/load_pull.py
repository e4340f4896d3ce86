"""Output power and efficiency over the loads that a tuner shows the drain."""

from math import pi, sqrt
from typing import Annotated

import numpy as np
from pydantic import Field

from labauto import Bias, Hertz, OutOfReachError, RfDrive, Run, Volts, sequence
from labauto.bench.power.guard import NoDriveError, Signal
from labauto.circuits.twoport import Complex
from labauto.settings import Table

from .parameters import Density, DriveSweep, check_biases
from .power_sweep import Compression, Load, climb, quiescent

_GOLDEN_ANGLE = pi * (3 - sqrt(5))
_NEAR = 0.1


class Pattern(Table):
    """So many loads, spread evenly over a disc of the Smith chart."""

    count: Annotated[int, Field(ge=1, le=500)] = 24
    """How many loads there are."""
    radius: Annotated[float, Field(gt=0, lt=1)] = 0.6
    """The radius of the disc."""
    centre: Load = Load(magnitude=0)
    """The reflection at the centre of the disc."""

    def reflections(self) -> Complex:
        """Place the loads as the seeds of a sunflower lie, which covers a disc evenly for any count."""
        n = np.arange(self.count)
        seeds = np.sqrt(n / max(n[-1], 1)) * np.exp(1j * _GOLDEN_ANGLE * n)
        return np.asarray(complex(self.centre) + self.radius * seeds)


@sequence(check=check_biases, extract="none")
def load_pull(
    run: Run,
    bias: Bias,
    rf: RfDrive,
    *,
    frequency: Hertz,
    drive: DriveSweep,
    vds: Volts,
    vgs: Volts | None = None,
    jd: Density | None = None,
    loads: Pattern | Annotated[tuple[Load, ...], Field(min_length=1)] = Pattern(),  # noqa: B008 (it is frozen)
    compression: Compression = 3.0,
    gate_current: Density | None = None,
) -> None:
    """Measure output power and efficiency at many loads.

    While the tuner moves, the RF is off and the device pinched off.

    Args:
        frequency: The frequency of the tone.
        vds: The quiescent Vds. The voltages stay as they are under drive.
        vgs: The quiescent Vgs. Give this or `jd`.
        jd: The quiescent current density, in place of `vgs`.
        loads: So many loads, spread evenly over a disc. Or a list of reflections, each as { magnitude, degrees }.
        gate_current: The drive stops rising once the gate draws this much. By default that is half of the limit.
    """
    rf.prepare(Signal(frequency), drive, run.from_setup("two_tier"))
    if isinstance(loads, Pattern):
        wanted = loads.reflections()
    else:
        wanted = np.array([complex(load) for load in loads])
    chosen = nearest_states(rf.loads(), wanted)
    if len(chosen) < len(wanted):
        run.limit_reached(f"the tuner has a state of its own near only {len(chosen)} of the {len(wanted)} loads")
    try:
        voltages = quiescent(run, bias, rf, vgs, jd, vds)
    except OutOfReachError as error:
        run.limit_reached(str(error))
        return
    for number, load in enumerate(run.progress(chosen)):
        rf.tune(load)
        bias.apply(*voltages)
        try:
            stop = climb(run, bias, rf, drive, compression, gate_current, load=number)
            if stop:
                run.limit_reached(f"at load {number}, the drive stops {stop}")
        except NoDriveError as error:
            run.limit_reached(f"at load {number}, {error}")
    rf.tune(0)


def nearest_states(offered: Complex, wanted: Complex) -> list[complex]:
    """Choose the tuner's state nearest to each wanted load, if one is near enough.

    Each state comes once, and in the order of the angles, so that the tuner's carriage moves little.
    """
    apart = np.abs(offered - wanted[:, None])
    states = np.unique(apart.argmin(axis=1)[apart.min(axis=1) <= _NEAR])
    return sorted(map(complex, offered[states]), key=np.angle)
