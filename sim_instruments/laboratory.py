"""A user's own bench file, with a twin at each of its addresses and an operator who is always there."""

from collections import defaultdict
from typing import Any

from pyvisa import ResourceManager

from labauto import plugins
from labauto.bench.file import BenchFile, Role
from labauto.bench.laboratory import Laboratory
from labauto.bench.link import Connection
from labauto.bench.operator import Operator, Request
from labauto.device import Device
from labauto.errors import InputError

from .backend import resource_manager
from .port import Port
from .wafer import Simulation, Wafer

_SECONDS_BY_HAND = {"lift": 3.0, "land": 20.0}


class SimulatedOperator(Operator):
    def __init__(self, wafer: Wafer) -> None:
        self._wafer = wafer

    def ask(self, request: Request) -> None:
        self._wafer.clock.sleep(_SECONDS_BY_HAND[request.action])
        if request.action == "land":
            self._wafer.move_to(request.site)
        self._wafer.set_contact(request.action == "land")


class SimulatedLaboratory(Laboratory):
    simulated = True
    Options = Simulation

    def __init__(self, bench: BenchFile, options: Simulation, devices: list[Device], temperature: float) -> None:
        cables = (bench.roles["gate"].options.resistance, bench.roles["drain"].options.resistance)
        self.wafer = Wafer(options, devices, cables, temperature)
        super().__init__(operator=SimulatedOperator(self.wafer), clock=self.wafer.clock)
        by_address: dict[str, list[Role]] = defaultdict(list)
        for role in bench.roles.values():
            if isinstance(role.options, Connection):
                by_address[role.options.address].append(role)
        ports = {address: self._port(bench, address, roles) for address, roles in by_address.items()}
        self.ports = {role.name: ports[address] for address, roles in by_address.items() for role in roles}
        """By role."""
        self._visa = resource_manager(ports)

    def visa(self) -> ResourceManager:
        return self._visa

    def _port(self, bench: BenchFile, address: str, roles: list[Role]) -> Port:
        where = bench.file.locate((roles[0].name,))
        twin: Any = plugins.load("twin", roles[0].driver_name, where)
        try:
            return Port(twin({role.name: role.options for role in roles}, self.wafer), address.endswith("::SOCKET"))
        except InputError as error:
            raise InputError(f"{where}: {error}") from error
