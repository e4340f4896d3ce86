"""The noise figure and the gain at about 50 Ω, from a noise source that is switched on and off."""

from dataclasses import replace
from functools import partial

import numpy as np

from labauto import Bias, DensitySweep, Run, Sweep, Vna, sequence
from labauto.bench.chains import at
from labauto.bench.noise.guard import NoiseBench
from labauto.bench.roles.lo import LocalOscillator
from labauto.bench.roles.noise_receiver import NoiseReceiver
from labauto.bench.roles.noise_source import NoiseSource
from labauto.bench.roles.switch import Switch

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

_BAND = tuple(np.linspace(10e9, 20e9, 11))


@sequence(check=check_files)
def y_factor(
    run: Run,
    bias: Bias,
    switch: Switch,
    noise_receiver: NoiseReceiver,
    noise_source: NoiseSource | None = None,
    lo: LocalOscillator | None = None,
    vna: Vna | None = None,
    *,
    vds: Sweep,
    vgs: Sweep | None = None,
    jd: DensitySweep | None = None,
    frequency: Frequencies = _BAND,
    receiver: ReceiverSettings = DEFAULTS,
    enr_file: EnrFile | None = None,
    enr_table: EnrRows | None = None,
    chains: ChainEnds = "two_tier",
    input_chain: InputChain | None = None,
    output_chain: OutputChain | None = None,
    calibration_chain: CalibrationChain | None = None,
) -> None:
    """Measure the noise figure and the gain by the Y-factor method.

    It reads hot and cold powers at each bias, with the S-parameters there if the switch can route the VNA by itself.

    Args:
        vds: The drain voltages.
        vgs: The gate voltages, at each `vds`. Give these or `jd`.
        jd: The current densities, in place of `vgs`.
        frequency: The frequencies at which the noise is read.
    """
    f = np.array(frequency)
    ahead = chain_to_tip(run, "input", input_chain, chains, f)
    behind = chain_to_tip(run, "output", output_chain, chains, f)
    with NoiseBench(run, "y_factor", switch, noise_receiver, noise_source, lo, vna, bias) as bench:
        calibrated = Receiver(bench, f, receiver, given_enr(enr_file, enr_table), calibration_chain)
        calibrated.calibration()
        for point, s, asked in bench.biases(Plane(run, bias, vgs, jd, vds), bench.reaches_vna and not switch.by_hand):
            device = at(f, s, "the VNA's sweep") if s else None
            blocks = partial(replace, input_chain=ahead, device=device, output_chain=behind)
            calibrated.measure(point, True, blocks, s=s, **asked)
        calibrated.finish()
