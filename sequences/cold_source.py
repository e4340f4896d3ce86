"""The noise figure from one power, with a passive termination on the gate. Any error of the gain goes straight in."""

from dataclasses import replace
from functools import partial
from typing import Any, Literal

import numpy as np

from labauto import Bias, DensitySweep, InputError, Probes, Run, Series, Sweep, Trace, Vna, sequence
from labauto.bench.chains import at
from labauto.bench.noise.frequency_plan import plan_bands
from labauto.bench.noise.guard import NoiseBench
from labauto.bench.roles.lo import LocalOscillator
from labauto.bench.roles.noise_receiver import NoiseReceiver
from labauto.bench.roles.noise_source import NoiseSource
from labauto.bench.roles.spectrum_analyser import SpectrumAnalyser
from labauto.bench.roles.switch import Switch
from labauto.bench.vna import COAXIAL
from labauto.circuits.twoport import Complex, Real, matrix
from labauto.errors import suggest
from labauto.readings import ERROR_TERMS
from labauto.readings.noise import NoiseReading
from labauto.structure import Structure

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

_V_BAND = tuple(np.linspace(50e9, 75e9, 11))
_PORT_1_IDLE = ERROR_TERMS.index("reverse load match")  # the source match holds only for ratios, with the port driven


@sequence(check=check_files)
def cold_source(
    run: Run,
    bias: Bias,
    switch: Switch,
    noise_receiver: NoiseReceiver,
    noise_source: NoiseSource | None = None,
    lo: LocalOscillator | None = None,
    vna: Vna | None = None,
    spectrum_analyser: SpectrumAnalyser | None = None,
    *,
    vds: Sweep,
    vgs: Sweep | None = None,
    jd: DensitySweep | None = None,
    frequency: Frequencies = _V_BAND,
    receiver: ReceiverSettings = DEFAULTS,
    termination: Literal["vna", "load"] = "vna",
    enr_file: EnrFile | None = None,
    enr_table: EnrRows | None = None,
    chains: ChainEnds = "two_tier",
    input_chain: InputChain | None = None,
    output_chain: OutputChain | None = None,
    calibration_chain: CalibrationChain | None = None,
) -> None:
    """Measure the noise figure by the cold-source method.

    It reads the cold power at each bias, with the S-parameters there if the switch can route the VNA by itself.
    After a `noise_thru` in the set-up, the VNA's tone is read through the device too, to check its gain.

    Args:
        vds: The drain voltages.
        vgs: The gate voltages, at each `vds`. Give these or `jd`.
        jd: The current densities, in place of `vgs`.
        frequency: The frequencies at which the noise is read.
        termination: What ends the device's input while its noise is read: the VNA's port, or a load.
    """
    f = np.array(frequency)
    blocks: dict[str, Any] = {"output_chain": chain_to_tip(run, "output", output_chain, chains, f)}
    if termination == "load":
        blocks["input_chain"] = chain_to_tip(run, "input", input_chain, chains, f)
    else:
        blocks |= {"gamma_cold": _port_1(vna, f), "input_chain": matrix(0 * f, 1, 1, 0)}
    thru = None
    if termination == "vna" and spectrum_analyser:
        thru = _thru(run, f, receiver)
    with NoiseBench(run, "cold_source", switch, noise_receiver, noise_source, lo, vna, bias) as bench:
        calibrated = Receiver(bench, f, receiver, given_enr(enr_file, enr_table), calibration_chain)

        def complete(reading: NoiseReading, s: Trace | None) -> NoiseReading:
            reading = replace(reading, device=at(f, s, "the VNA's sweep") if s else None, **blocks)
            if thru is None or spectrum_analyser is None:
                return reading
            now = calibrated.latest  # the receiver's gain has drifted since the thru
            relative_tone, thru_s = thru
            thru_tone = now.cold + relative_tone * (now.hot - now.cold)
            tone = bench.tones(spectrum_analyser, f, calibrated.bands)
            return replace(reading, tone=tone, thru_tone=thru_tone, thru=thru_s)

        calibrated.calibration()
        for point, s, asked in bench.biases(Plane(run, bias, vgs, jd, vds), bench.reaches_vna and not switch.by_hand):
            calibrated.measure(point, False, partial(complete, s=s), s=s, **asked)
        calibrated.finish()


def _check_thru(structures: dict[str, Structure], parameters: dict[str, Any]) -> None:
    thrus = [name for name, structure in structures.items() if structure.kind == "thru" and structure.plane == "tips"]
    if parameters["structure"] not in thrus:
        name = parameters["structure"]
        remedy = suggest(name, thrus) if thrus else "add one"
        raise InputError(f"there is no thru '{name}' at the tips among the [[structures]]; {remedy}")


@sequence(check=_check_thru)
def noise_thru(
    run: Run,
    probes: Probes,
    vna: Vna,
    switch: Switch,
    noise_receiver: NoiseReceiver,
    spectrum_analyser: SpectrumAnalyser,
    noise_source: NoiseSource | None = None,
    lo: LocalOscillator | None = None,
    *,
    structure: str = "thru",
    frequency: Frequencies = _V_BAND,
    receiver: ReceiverSettings = DEFAULTS,
) -> None:
    """Measure a thru, so that `cold_source` can check the device's gain.

    It compares the VNA's tone at the receiver with the excess noise of the source.

    Args:
        structure: The name of the thru, out of [[structures]].
        frequency: The frequencies that `cold_source` will use.
    """
    f = np.array(frequency)
    bands = plan_bands(f, lo.mixer if lo else None, receiver.bandwidth)
    probes.land(structure)
    with NoiseBench(run, "cold_source", switch, noise_receiver, noise_source, lo, vna) as bench:
        s = None
        if bench.reaches_vna:
            bench.connect("vna")
            s = vna.measure()
        alone, _ = bench.read_source(f, bands, receiver)
        bench.connect(bench.route)
        tone = (bench.tones(spectrum_analyser, f, bands) - alone.cold) / (alone.hot - alone.cold)
    if not np.all(tone > 10):
        raise InputError(
            "the VNA's tone through the thru is lost in noise, or overloads the analyser; change its power"
        )
    run.log(s=s, structure=f"noise {structure}", tone=Series(f, tone), bandwidth=receiver.bandwidth)


def _port_1(vna: Vna | None, frequency: Real) -> Complex:
    """Return the reflection of the VNA's port 1, as the gate sees it. It is passive, so its loss does not matter."""
    calibration = vna.calibration if vna else None
    if calibration is None or calibration.method.startswith(COAXIAL):
        raise InputError(
            "the reflection of the VNA's port is not known; put `two_tier`, or `calibrate` at the tips, under "
            '[[setup]], or terminate the gate with a matched load and set termination = "load"'
        )
    port = Trace(calibration.frequency, matrix(calibration.terms[_PORT_1_IDLE], 0, 0, 0))
    return at(frequency, port, "the VNA's calibration")[:, 0, 0]


def _thru(run: Run, frequency: Real, receiver: ReceiverSettings) -> tuple[Real, Complex | None] | None:
    """The tone of `noise_thru`, and the S-parameters of its thru."""
    found = next(iter(run.from_setup("noise_thru")), None)
    if found is None:
        return None
    tone = found.series["tone"]
    apart = np.abs(tone.axis - frequency[:, None])
    if apart.min(axis=1).max() > 1e3 or found.conditions["bandwidth"] != receiver.bandwidth:
        raise InputError("noise_thru had other frequencies or another bandwidth; give it those of this step")
    s = None
    if found.trace:
        s = at(frequency, found.trace, "the thru")
    return tone.values[apart.argmin(axis=1)], s
