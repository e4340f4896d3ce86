"""Opening a bench for its self-test, under the same lock, watchdog and way down as a campaign."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

from labauto import plugins
from labauto.bench.bench import Bench
from labauto.bench.file import BenchFile, read_bench
from labauto.bench.laboratory import Laboratory
from labauto.bench.limits import Limits, Ramp
from labauto.bench.operator import Operator
from labauto.bench.recording.file import read_heading
from labauto.bench.recording.recorder import Recorder
from labauto.bench.recording.replay import ReplayedLaboratory
from labauto.bench.roles.vna import VnaSetup
from labauto.bench.rules import Rules
from labauto.campaign.laboratories import File, open_bench_laboratory
from labauto.campaign.safe import bench_path
from labauto.campaign.watched_bench import WatchedBench
from labauto.errors import InputError
from labauto.interrupts import stop_on_signals
from labauto.readings import AMBIENT
from labauto.settings import Keys

from .axes import layout_of
from .checklist import SelfTestReport
from .kit import Kit
from .procedure import Procedure

_RAMP = Ramp(step=0.25, settle=0.1)
# A bench wants a device's limits. The self-test lands on no device, and has its own in `meter`.
_NO_DEVICE = Limits(vgs_min=0, vgs_max=0, vds_max=0, gate_current=1e-6, drain_current=1e-6, power=1e-6)


def run_selftest(
    bench: File,
    *,
    resistor: float | str = 50.0,
    max_leakage: float | str = 100e-9,
    without: Sequence[str] = (),
    simulate: bool = False,
    simulation: Mapping[str, Any] | None = None,
    record: File | None = None,
    replay: File | None = None,
    operator: Operator | None = None,
) -> SelfTestReport:
    """Lead the operator through known standards, and find out whether a bench is as its file says.

        report = run_selftest("bench.toml", resistor="100 ohm", without=["diode"], simulate=True)
        print(report.passed, report.faults)

    `without` names what to leave out, of "resistor", "short", "diode", "thru" and "prober". `max_leakage` is what a
    cable may leak at 1 V. `simulation` has the keys of a campaign's `[simulation]` table, such as `wiring`.
    `record` names a file for the transcript. A `replay` of one needs no instruments, and takes its options from it.

    A failed check raises nothing. `UnsafeBenchError` is raised if an output cannot be confirmed off.
    """
    if replay and record:
        raise InputError("a replay is not recorded again; give --record or --replay, and not both")
    if simulation and (replay or not simulate):
        raise InputError("a fault can be planted only in a simulated bench; add --simulate, and leave out --replay")
    file = read_bench(bench_path(Path(bench)))
    options = {"resistor": resistor, "max_leakage": max_leakage, "without": without}
    if replay:
        options = _recorded_options(Path(replay))
    kit = Kit.read(options, _flag, in_file=False)

    laboratory: Laboratory
    if replay:
        laboratory = ReplayedLaboratory(Path(replay), file, exact=True)
    elif simulate:
        laboratory = _simulated(file, simulation or {})
    else:
        laboratory = open_bench_laboratory(file, operator)
    with stop_on_signals(), closing(laboratory):
        if record:
            laboratory.record(Recorder(Path(record), file, selftest=kit.model_dump()))
        with _connected(file, laboratory) as connected:
            checks = Procedure(connected, kit).run()
            return SelfTestReport(checks, connected.identities, laboratory.simulated)


def _flag(keys: Keys) -> str:
    return f"--{keys[0]}".replace("_", "-")


def _recorded_options(transcript: Path) -> dict[str, Any]:
    options = read_heading(transcript).selftest
    if not isinstance(options, dict):
        raise InputError(f"{transcript} is no transcript of a self-test; replay it with the command that recorded it")
    return options


def _simulated(file: BenchFile, simulation: Mapping[str, Any]) -> Laboratory:
    simulator = plugins.load("simulator", "wafer", "--simulate")
    options = simulator.Options.read(dict(simulation), lambda keys: ".".join(map(str, ("simulation", *keys))), False)
    laboratory: Laboratory = simulator(file, options, layout_of(file), AMBIENT)
    return laboratory


@contextmanager
def _connected(file: BenchFile, laboratory: Laboratory) -> Iterator[Bench]:
    """The bench is down when the block ends. If that cannot be confirmed, the watchdog has a try of its own."""
    with closing(WatchedBench(file, laboratory)) as watched:
        bench = watched.connect(Rules(_NO_DEVICE, _RAMP, VnaSetup()))
        try:
            yield bench
        finally:
            bench.bring_down()
