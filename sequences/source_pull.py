"""The noise figure at several source reflections, from which the four noise parameters follow."""

from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Annotated

import numpy as np
from pydantic import Field

from labauto import Bias, DensitySweep, Run, Sweep, Vna, sequence
from labauto.bench.chains import at, from_file
from labauto.bench.noise.guard import NoiseBench
from labauto.bench.roles.lo import LocalOscillator
from labauto.bench.roles.noise_receiver import NoiseReceiver
from labauto.bench.roles.noise_source import NoiseSource
from labauto.bench.roles.switch import Switch, require_route
from labauto.bench.roles.tuner import Tuner
from labauto.circuits.twoport import Complex, input_reflection, output_reflection
from labauto.units import show

from .noise.receiver import Receiver
from .noise.settings import (
    DEFAULTS,
    CalibrationChain,
    ChainEnds,
    EnrFile,
    EnrRows,
    InputChain,
    OutputChain,
    Plane,
    ReceiverSettings,
    chain_to_tip,
    check_files,
    given_enr,
)
from .parameters import Frequencies

_Reflection = Annotated[float, Field(gt=0, lt=1)]
_FEWEST = 4  # states, one for each noise parameter
_APART = 0.1  # the least distance between two states in the Γ plane
_WORST_CONDITION = 100.0


@sequence(check=check_files)
def source_pull(
    run: Run,
    bias: Bias,
    vna: Vna,
    switch: Switch,
    tuner: Tuner,
    noise_receiver: NoiseReceiver,
    noise_source: NoiseSource | None = None,
    lo: LocalOscillator | None = None,
    *,
    vds: Sweep,
    frequency: Frequencies,
    vgs: Sweep | None = None,
    jd: DensitySweep | None = None,
    states: Annotated[int, Field(ge=_FEWEST, le=200)] = 12,
    max_reflection: _Reflection = 0.7,
    max_output_reflection: _Reflection = 0.85,
    receiver: ReceiverSettings = DEFAULTS,
    enr_file: EnrFile | None = None,
    enr_table: EnrRows | None = None,
    chains: ChainEnds = "two_tier",
    input_chain: InputChain | None = None,
    probe_chain: Path | None = None,
    output_chain: OutputChain | None = None,
    calibration_chain: CalibrationChain | None = None,
) -> None:
    """Measure the noise figure at many source reflections, for the four noise parameters.

    It takes a Y factor at each state of the tuner. The device is pinched off while the tuner moves.

    Args:
        vds: The drain voltages.
        frequency: The frequencies at which the noise is read.
        vgs: The gate voltages, at each `vds`. Give these or `jd`.
        jd: The current densities, in place of `vgs`.
        states: How many states of the tuner are taken at each bias and frequency.
        max_reflection: The largest |Γs| at the gate.
        max_output_reflection: The largest |Γout| that a state may give the device.
        probe_chain: A Touchstone file of what lies between the tuner and the bias tee. `input_chain` then ends at the
            tuner.
    """
    require_route("vna", switch.routes)  # without S-parameters, no state is known to be stable
    f = np.array(frequency)
    enr = given_enr(enr_file, enr_table)
    ahead = from_file(input_chain, f)
    offered = [tuner.reflections(each) for each in f]
    probe = chain_to_tip(run, "input", probe_chain, chains, f)
    behind = chain_to_tip(run, "output", output_chain, chains, f)
    with NoiseBench(run, "source_pull", switch, noise_receiver, noise_source, lo, vna, bias, tuner) as bench:
        enr = enr or noise_receiver.read_enr()
        receivers = [Receiver(bench, f[[i]], receiver, enr, calibration_chain) for i in range(len(f))]
        for point, s, asked in bench.biases(Plane(run, bias, vgs, jd, vds), measure_s=True):
            assert s is not None
            run.log(point, s=s, **asked)
            device = at(f, s, "the VNA's sweep")
            for i, calibrated in enumerate(receivers):
                where = f"at {point} and {show(f[i], 'Hz')}"
                blocks = (probe[i], device[i], behind[i])
                allowed = is_stable(offered[i], *blocks, max_output_reflection)
                seen = output_reflection(probe[i], offered[i])
                chosen = choose_states(seen, allowed & (np.abs(seen) <= max_reflection), states)
                if len(chosen) < states:
                    run.limit_reached(f"{where}, only {len(chosen)} of {states} states are stable and tell enough")
                for number, state in enumerate(chosen):
                    with bench.pinched_off(drain_down=getattr(tuner, "by_hand", False)):
                        tuned = tuner.tune(f[i], offered[i][state])
                        if not is_stable(tuned[1, 1], *blocks, (1 + max_output_reflection) / 2):
                            tuner.park()
                            run.limit_reached(f"{where}, the tuner has missed a state, which is left out")
                            continue
                    path = {"input_chain": ahead, "probe": probe, "device": device, "output_chain": behind}
                    here = {name: None if block is None else block[[i]] for name, block in path.items()}
                    calibrated.measure(point, True, partial(replace, tuner=tuned[None], state=number, **here), **asked)
                with bench.pinched_off(drain_down=getattr(tuner, "by_hand", False)):
                    tuner.park()  # the next bias must not meet a state that was chosen for this one
                calibrated.finish()


def is_stable(shown: Complex, probe: Complex, device: Complex, behind: Complex, most: float) -> np.ndarray:
    """Tell, for each reflection of the tuner, whether the device's output and its input's loop stay below `most`."""
    source = output_reflection(probe, shown)
    loop = source * input_reflection(device, behind[0, 0])
    return np.asarray((np.abs(output_reflection(device, source)) <= most) & (np.abs(loop) <= most))


def choose_states(reflection: Complex, allowed: np.ndarray, count: int) -> list[int]:
    """Choose the states that best fix the four coefficients of F. Return none if they cannot fix all four.

    The first is the nearest to 50 Ω. Each further one is that which most narrows the coefficients (a D-optimal design).
    They are returned in the order of their angles, so that the tuner's carriage moves little.
    """
    g = reflection
    allowed = allowed.copy()
    rows = np.column_stack([1 - np.abs(g) ** 2, np.abs(g) ** 2, g.real, g.imag])  # F·(1 − |Γ|²) is linear in these
    chosen: list[int] = []
    while len(chosen) < count and allowed.any():
        if chosen:
            covariance = np.linalg.inv(rows[chosen].T @ rows[chosen] + 1e-6 * np.eye(4))
            worth = np.einsum("ij,jk,ik->i", rows, covariance, rows)
        else:
            worth = -np.abs(g)
        chosen.append(int(np.argmax(np.where(allowed, worth, -np.inf))))
        allowed &= np.abs(g - g[chosen[-1]]) >= _APART
    if len(chosen) < _FEWEST or not np.linalg.cond(rows[chosen]) <= _WORST_CONDITION:
        return []
    return sorted(chosen, key=lambda state: float(np.angle(g[state])))
