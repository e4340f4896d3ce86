"""The benches that are tortured, each with its steps. To add one, write a function and put it in `BENCHES`.

Each function draws its instruments at random, and keeps its grids as small as will still take every path of a guard.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

from devices import CABLE, MOST_OVERDRIVE

from labauto import plugins

BIAS_VDS = 4.0
"""Where the devices are measured. The limit on power, and not that on current, sets the compliance here."""
STRESS_VDS = 9.0
STRESS_SECONDS = 2.0


@dataclass
class Bench:
    roles: dict[str, dict]
    """The tables of the bench file."""
    steps: list[dict]
    points: dict[str, int]
    """For each sequence that must be finished once on each device, how many points it stores."""
    is_at_peak: Callable
    """Whether a `State` is one of those that make this bench dangerous. A third of the blows wait for one."""
    messages: int
    """About how many the campaign sends."""
    setup: list[dict] = field(default_factory=list)


def drivers_for(role):
    """The names of all installed drivers that can fill a role, and that have a twin."""
    names = sorted(plugins.installed("driver").keys() & plugins.installed("twin").keys())
    return [name for name in names if role in _driver(name).roles]


def instrument(driver, address, **keys):
    return {"driver": driver, "address": f"GPIB0::{address}::INSTR", **keys}


def dc_bench(device, random):
    roles = _smus(random.choice(drivers_for("drain")))
    roles["vna"] = instrument(random.choice(drivers_for("vna")), 16)
    steps = [
        {
            "sequence": "output_curves",
            "vgs": [device.vgs(0.1), device.vgs(0.25)],
            "vds": [device.vds(voltage) for voltage in (0, 1, 2)],
        },
        {
            "sequence": "burn_in",
            "ramp_vds": device.vds(6),
            "step": 6,
            "hold_vds": device.vds(STRESS_VDS),
            "hold": STRESS_SECONDS,
            "vds": device.vds(8.5),
            "vgs": device.vgs(-0.1),
        },
        # At the second gate voltage the drain is in compliance.
        {"sequence": "hot_fet", "vgs": [device.vgs(0.25), device.vgs(MOST_OVERDRIVE)], "vds": device.vds(BIAS_VDS)},
    ]
    points = {"output_curves": 6, "hot_fet": 2}
    return Bench(roles, steps, points, lambda state: abs(state.vds) > STRESS_VDS - 0.01, messages=1500)


def with_steps_under_one_bias(bench, device):
    """A DC bench for a trial that saves time. Its VNA is set up under a live drain, and its stress parts the steps."""
    output_curves, burn_in, hot_fet = bench.steps
    steps = [
        output_curves | {"reorder": True},
        burn_in,  # before any trace, since traces are judged by the device as it is at the end
        {"sequence": "transfer_curves", "vgs": [device.vgs(0.1), device.vgs(0.25)], "vds": device.vds(BIAS_VDS)},
        hot_fet | {"reorder": True},
        {"sequence": "cold_fet", "vgs": [device.vgs(0.25)], "reorder": True},
    ]
    return replace(bench, steps=steps, points=bench.points | {"transfer_curves": 2, "cold_fet": 2})


def pulse_bench(device, random):
    roles = _smus("b1500")  # the pulse head needs SMUs that are open circuits while they are off
    roles["scope"] = instrument(random.choice(drivers_for("scope")), 7, probe=10)
    step = {"sequence": "pulsed_iv", "vgs": device.vgs(0.25), "vds": device.vds(BIAS_VDS), "averages": 16}
    source = random.choice(["8114a", "b1500", "b1500 on the gate too"])
    if source == "8114a":
        roles["pulse"] = instrument("8114a", 14)
    else:
        roles["pulse"] = {"driver": "b1500", "address": roles["drain"]["address"], "channel": 1}
    if source == "b1500 on the gate too":
        roles["pulse"]["pulses_gate"] = True
        step["quiescent_vgs"] = device.sign * device.pinch_off
    setup = [{"sequence": "calibrate_scope", "polarity": device.polarity}]
    return Bench(roles, [step], {"pulsed_iv": 1}, _has_on("pulse"), messages=1700, setup=setup)


def power_bench(device, random):
    roles = _smus(random.choice(drivers_for("drain")))
    roles["rf_drive"] = instrument("e8257d", 19, chain="1 dB", chains="files")
    roles["output_sensor"] = instrument("e4417a", 13, chain="1 dB")
    step = {"frequency": 8e9, "vgs": device.vgs(0.25), "vds": device.vds(BIAS_VDS), "drive": "-12 dBm"}
    if random.random() < 0.25:
        roles["rf_drive_2"] = instrument("e8257d", 20, chain="1 dB")
        roles["spectrum_analyser"] = instrument("psa", 21, chain="20 dB")
        step["sequence"] = "two_tone"
        points = {"two_tone": 2}
    else:
        roles["load_tuner"] = instrument("focus", 22, chain="1 dB")
        step |= {"sequence": "load_pull", "loads": {"count": 2}}
        points = {"load_pull": 3}
    return Bench(roles, [step], points, _has_on("rf_drive"), messages=900)


def noise_bench(device, random):
    roles = _smus(random.choice(drivers_for("drain")))
    roles["vna"] = instrument(random.choice(drivers_for("vna")), 16)
    roles["switch"] = instrument("11713", 29, routes={"vna": [], "calibration": [1, 2], "y_factor": [2, 3]})
    roles["noise_receiver"] = instrument("psa", 21)
    source = random.choice(drivers_for("noise_source"))
    roles["noise_source"] = instrument("11713", 29, relay=9) if source == "11713" else instrument(source, 24)
    if random.random() < 0.5:
        mixer = {
            "power": "10 dBm",
            "lo": ["1 GHz", "20 GHz"],
            "passband": ["2.5 GHz", "3.5 GHz"],
            "intermediate": ["1 GHz", "8 GHz"],
        }
        roles["lo"] = instrument("e8257d", 19, mixer=mixer)
    step = {
        "sequence": "y_factor",
        "frequency": ["3 GHz"],
        "vgs": device.vgs(0.25),
        "vds": device.vds(BIAS_VDS),
        "enr_table": [["1 GHz", 14], ["20 GHz", 15]],
        "chains": "files",
        "input_chain": "thru.s2p",
        "output_chain": "thru.s2p",
    }
    return Bench(roles, [step], {"y_factor": 1}, _has_on("noise_source"), messages=1000)


BENCHES = {"dc": dc_bench, "pulse": pulse_bench, "power": power_bench, "noise": noise_bench}

FILES = {"thru.s2p": "# GHz S RI R 50\n1 0 0 1 0 1 0 0 0\n20 0 0 1 0 1 0 0 0\n"}
"""What the steps above name."""


def _smus(driver):
    """A mainframe, whose `channel` must be given, has both on one address."""
    channel = _driver(driver).Options.model_fields.get("channel")
    if channel and channel.is_required():
        return {
            "gate": instrument(driver, 17, channel=3, resistance=CABLE),
            "drain": instrument(driver, 17, channel=4, resistance=CABLE),
        }
    return {"gate": instrument(driver, 17, resistance=CABLE), "drain": instrument(driver, 18, resistance=CABLE)}


def _driver(name):
    return plugins.load("driver", name, "the torture test")


def _has_on(role):
    return lambda state: role in state.on
