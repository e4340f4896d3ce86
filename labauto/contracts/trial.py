"""Putting a driver and its twin through the contract of their role."""

import re
import tomllib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from types import ModuleType
from typing import Any

from pyvisa import ResourceManager

from labauto.bench.file import FilledRole, bench_text, read_bench
from labauto.bench.finding import find_driver, from_anywhere, names_a_file
from labauto.bench.laboratory import Laboratory
from labauto.campaign.file import Campaign
from labauto.campaign.laboratories import Mode, open_bench_laboratory, open_laboratory
from labauto.errors import InputError, InstrumentError, LimitError
from labauto.templates import write_template

from . import ContractError, contract_of


def check_contract(role: str, driver: str, *, over_sockets: bool = False, **keys: Any) -> list[str]:
    """Run each check of a role on a new simulated bench, and return their names. `keys` are as in a bench file.

        check_contract("drain", "keithley2400", address="GPIB0::24::INSTR")

    The wafer is that of `labauto init`, with a pitch of 5 mm. Its probes are up, and its outputs off. If the twin
    has `left_overs`, judged checks run once more with all of them left. With `over_sockets` the twins are served on
    loopback ports, and the driver reaches its own through pyvisa-py.
    """
    contract = contract_of(role)
    if contract is None:
        raise InputError(f"there is no contract for the role '{role}'; name a table of the bench file, such as gate")
    if names_a_file(driver):
        driver = from_anywhere(driver, Path.cwd())
    if names_a_file(keys.get("twin", "")):
        keys["twin"] = from_anywhere(keys["twin"], Path.cwd())
    checks = (*contract.HARMLESS, *contract.JUDGED, *getattr(contract, "SHARED", ()))
    with TemporaryDirectory() as name:
        folder = Path(name)
        keys = {"driver": driver} | _usual_keys(contract, role, driver, folder) | keys
        trial = _Trial(contract, role, _write_campaign(folder, role, keys), folder, over_sockets)
        for check in checks:
            trial.run(check)
        if trial.left_overs:
            for check in getattr(contract, "FROM_LEFT_OVERS", contract.JUDGED):
                trial.run_from_left_overs(check)
    return [check.__name__ for check in checks]


class _Trial:
    """Runs the checks of one contract, each on a new simulated bench."""

    def __init__(self, contract: ModuleType, role: str, campaign: Campaign, folder: Path, over_sockets: bool) -> None:
        self._contract = contract
        self._role = role
        self._campaign = campaign
        self._served_bench = folder / "served.toml"
        self._over_sockets = over_sockets
        self.left_overs: list[str] = []
        """The names of the twin's left-overs. They are known once a check has run."""

    def run(self, check: Callable[..., None], from_left_overs: bool = False) -> None:
        with ExitStack() as held:
            simulated: Any = held.enter_context(closing(open_laboratory(self._campaign, Mode(simulate=True))))
            simulated.require_twins("for its contract to be checked")
            if self._role in simulated.ports:  # an instrument that is worked by hand has no twin
                twin = simulated.ports[self._role].twin
                self.left_overs = list(twin.left_overs())
                if from_left_overs:
                    twin.leave(*self.left_overs)
            bench = self._campaign.bench
            laboratory = simulated
            if self._over_sockets:
                server = held.enter_context(simulated.serve())
                bench = read_bench(server.write_bench(self._served_bench))
                laboratory = held.enter_context(closing(open_bench_laboratory(bench)))
            program = held.enter_context(closing(_Program(laboratory, bench.roles[self._role])))
            driver = program.driver()
            if from_left_overs and hasattr(self._contract, "take_over"):
                self._contract.take_over(driver)
            if check in self._contract.HARMLESS:
                check(driver)
            elif check in getattr(self._contract, "SHARED", ()):
                check(driver, simulated.wafer, program.another)
            else:
                check(driver, simulated.wafer)

    def run_from_left_overs(self, check: Callable[..., None]) -> None:
        try:
            self.run(check, from_left_overs=True)
        except (ContractError, InstrumentError, LimitError) as error:
            raise ContractError(
                f"{error}. `{check.__name__}` passes on a clean twin, so the driver must clear one of its "
                f"left-overs: {', '.join(self.left_overs)}"
            ) from error


class _Program(Laboratory):
    """One program that uses an instrument of a simulated laboratory, over a connection of its own."""

    simulated = True

    def __init__(self, laboratory: Laboratory, role: FilledRole) -> None:
        super().__init__(operator=laboratory.operator, clock=laboratory.clock)
        self._laboratory = laboratory
        self._role = role

    def visa(self) -> ResourceManager:
        return self._laboratory.visa()

    def driver(self) -> Any:
        return self.connect(self._role)

    @contextmanager
    def another(self) -> Iterator[Any]:
        """The driver of a second program."""
        for link in self._links.values():
            link.close()  # an instrument may take only one connection; the link opens again at its next command
        with closing(_Program(self._laboratory, self._role)) as second:
            yield second.driver()


def _usual_keys(contract: ModuleType, role: str, driver: str, folder: Path) -> dict[str, Any]:
    """Those of the contract's usual keys that this driver has."""
    if not hasattr(contract, "usual_keys"):
        return {}
    known = find_driver(driver, role, Path.cwd(), "check_contract").Options.model_fields
    return {key: value for key, value in contract.usual_keys(folder).items() if key in known}


def _write_campaign(folder: Path, role: str, keys: dict[str, Any]) -> Campaign:
    """The campaign of `labauto init`, on a bench that has these keys for the role."""
    path = write_template(folder)
    text = path.read_text(encoding="utf-8")
    text = text.replace("[wafer]", '[wafer]\npitch = ["5 mm", "5 mm"]')
    text = re.sub(r"(?m)^bench_errors = .*\n", "", text)  # a calibration's errors are not the driver's
    if role == "bulk":
        text = text.replace("[limits]", '[limits]\nvbs_min = "-1 V"\nvbs_max = "0 V"\nbulk_current = "1 mA"')
    path.write_text(text, encoding="utf-8")
    bench = path.with_name("bench.toml")
    tables = tomllib.loads(bench.read_text(encoding="utf-8"))
    bench.write_text(bench_text(tables | {role: keys}), encoding="utf-8")
    return Campaign(path)
