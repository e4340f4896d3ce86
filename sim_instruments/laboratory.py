"""A user's own bench file, with a twin at each of its addresses and an operator who is always there."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from pyvisa import ResourceManager

from labauto import plugins
from labauto.bench.file import BenchFile, BiasPath, FilledRole
from labauto.bench.finding import PAGE, find_class, names_a_file
from labauto.bench.laboratory import Laboratory
from labauto.bench.link import Connection
from labauto.bench.operator import Operator, Request
from labauto.bench.recording.recorder import Recorder
from labauto.errors import InputError
from labauto.formats.bench.tun import read_tun
from labauto.layout import Layout, Position

from .hardware.noise import NoiseHardware
from .hardware.power import PowerHardware
from .powered_wafer import PoweredWafer, tuners_bench
from .simulation import Simulation
from .stand_ins import as_its_twin_knows_it, limited_to, stand_ins_for
from .transport.backend import resource_manager
from .transport.port import Port
from .transport.server import Server
from .twins.yaml_twin import YamlTwin
from .wiring import Wiring

_SECONDS_BY_HAND = {
    "lift": 3.0,
    "land": 20.0,
    "heat": 600.0,
    "realign": 120.0,
    "attend": 60.0,
    "confirm": 5.0,
    "connect": 90.0,
    "tune": 30.0,
    "attach": 30.0,
    "look": 5.0,
}


class SimulatedOperator(Operator):
    """Does what is asked on the simulated wafer, takes about as long as a person would, and confirms all."""

    def __init__(self, wafer: PoweredWafer, bench: BenchFile) -> None:
        self._wafer = wafer
        self._bench = bench

    def ask(self, request: Request) -> bool:
        wafer = self._wafer
        wafer.clock.spend(_SECONDS_BY_HAND[request.action], "the operator")
        match request.action:
            case "lift":
                wafer.set_contact(False)
            case "land":
                wafer.move_to(request.site)
                wafer.set_contact(True)
            case "heat" if request.temperature is not None:
                wafer.set_temperature(request.temperature)
            case "realign":
                wafer.realign()
            case "connect":
                wafer.noise.route = request.route
            case "attend" if request.route in ("LCR meter", "SMUs"):
                wafer.is_on_meter = request.route == "LCR meter"
                wafer.move_to(wafer.site)
            case "attend" if request.route:
                wafer.power.changeover = request.route
            case "tune" if request.state:
                frequency, position = request.state
                role = request.route or "tuner"
                states = read_tun(self._bench.roles[role].options.characterisation).at(frequency)
                tuners_bench(wafer, [role]).move_tuner(states[position][::-1, ::-1], frequency)
            case "attach" if request.standard:
                wafer.attach(request.standard)
            case "look":
                return request.route == _way(*wafer.places)
        return True


def _way(start: Position, end: Position) -> str | None:
    """Which way the probes are seen to go on the wafer."""
    right = end[0] - start[0]
    up = end[1] - start[1]
    ways = {"right": right, "left": -right, "up": up, "down": -up}
    return next((way for way, distance in ways.items() if distance > 0), None)


class SimulatedLaboratory(Laboratory):
    """The laboratory of `--simulate`. Its twins are reached through pyvisa, as real instruments are."""

    simulated = True
    Options = Simulation

    def __init__(self, bench: BenchFile, options: Simulation, layout: Layout, ambient: float) -> None:
        self._stand_ins = stand_ins_for(bench)
        self.bench = bench = replace(bench, roles=bench.roles | self._stand_ins)
        _check_sense_leads(bench, Wiring(options.wiring))
        self.wafer = _make_wafer(bench, options, layout, ambient)
        super().__init__(operator=SimulatedOperator(self.wafer, bench), clock=self.wafer.clock)
        by_address: dict[str, list[FilledRole]] = defaultdict(list)
        for role in bench.roles.values():
            if isinstance(role.options, Connection):
                by_address[role.options.address].append(role)
        ports = {address: self._port(bench, address, roles) for address, roles in by_address.items()}
        self.ports: dict[str, Port] = {}
        """The way to each role's twin. Roles that share an instrument share its port."""
        for address, roles in by_address.items():
            self.ports |= {role.name: ports[address] for role in roles}
        if options.left_over is not None:
            for address, port in ports.items():
                port.twin.leave_at_random(options.generator("left over", options.left_over, address))
        if "vna" in self.ports:  # the noise and power benches go through the VNA's bias tees and probes
            self.wafer.noise.test_set = getattr(self.ports["vna"].twin, "test_set", self.wafer.noise.test_set)
        self._visa = resource_manager(ports)
        if "prober" not in bench.roles:
            self.wafer.is_packaged = True
            part = layout.devices[0] if layout.devices else layout.structures[0]
            self.wafer.move_to(layout.site((0, 0), part))
            self.wafer.set_contact(True)

    def visa(self) -> ResourceManager:
        return self._visa

    def connect(self, role: FilledRole) -> Any:
        if role.name not in self._stand_ins:
            return super().connect(role)
        return limited_to(super().connect(self._stand_ins[role.name]), role)

    def require_twins(self, purpose: str) -> None:
        """Raise if a driver has only a stand-in, whose traffic is not its own."""
        if self._stand_ins:
            name = next(iter(self._stand_ins))
            raise InputError(f"{self.bench.file.locate((name,))}: its driver needs a twin {purpose}; see {PAGE}")

    def record(self, recorder: Recorder) -> None:
        try:
            self.require_twins("for a rehearsal to be recorded")
        except InputError:
            recorder.close()
            raise
        super().record(recorder)

    def serve(self, tcp_ports: Mapping[str, int] | None = None) -> Server:
        self.require_twins("to be served")
        return Server(self, tcp_ports)

    def wafer_state(self) -> Any:
        return self.wafer.state()

    def time_spent(self) -> dict[str, float]:
        return {str(activity): seconds for activity, seconds in self.wafer.clock.spent.items()}

    def restore_wafer(self, state: Any) -> None:
        self.wafer.restore(state)

    def _port(self, bench: BenchFile, address: str, roles: list[FilledRole]) -> Port:
        where = bench.file.locate((roles[0].name,))
        named = next((role.twin for role in roles if role.twin), None)
        twin: Any
        if isinstance(named, Path):
            twin = partial(YamlTwin, path=named)
        elif named and names_a_file(named):
            twin = find_class(named, bench.file.path.parent, where)
        elif named:
            twin = plugins.load("twin", named, where)
            if named in plugins.installed("driver"):
                roles = [as_its_twin_knows_it(bench, replace(role, twin=named)) for role in roles]
        elif roles[0].driver_name in plugins.installed("twin"):
            twin = plugins.load("twin", roles[0].driver_name, where)
        else:
            raise InputError(
                f"{where}: the driver '{roles[0].driver_name}' has no twin, and its role has no stand-in; name a twin "
                f'here, as in twin = "meter.py:MeterTwin" or twin = "meter.yaml". See {PAGE}'
            )
        try:
            return Port(twin({role.name: role.options for role in roles}, self.wafer), address.endswith("::SOCKET"))
        except InputError as error:
            raise InputError(f"{where}: {error}") from error


def _make_wafer(bench: BenchFile, simulation: Simulation, layout: Layout, ambient: float) -> PoweredWafer:
    options = {name: role.options for name, role in bench.roles.items()}
    gate, drain = (bench.bias_paths.get(role, BiasPath()) for role in ("gate", "drain"))
    cables = (gate.resistance, drain.resistance)
    wafer = PoweredWafer(simulation, layout, cables, ambient, bench.stage.height_compensation)
    wafer.noise = NoiseHardware(wafer, options)
    wafer.power = PowerHardware(wafer, bench)
    wafer.is_on_meter = list(bench.bias_paths) == ["lcr"]
    return wafer


def _check_sense_leads(bench: BenchFile, wiring: Wiring) -> None:
    """A mistake in sense leads that are not used would be planted in vain."""
    for smu in ("gate", "drain"):
        if (
            smu in bench.roles
            and wiring.has_sense_mistake(smu)
            and not getattr(bench.roles[smu].options, "remote_sense", False)
        ):
            raise InputError(
                f"{bench.file.locate((smu,))}: simulation.wiring has a mistake in the sense leads of the {smu} SMU, "
                "which uses none; set remote_sense = true here, or take the mistake out"
            )
