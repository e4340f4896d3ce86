"""Putting a driver and its twin through the contract of their role."""

import json
import tomllib
from contextlib import closing
from importlib import import_module
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from labauto.campaign.file import Campaign
from labauto.campaign.laboratories import Mode, open_laboratory
from labauto.templates import write_template

_MODULES = {"gate": "smu", "drain": "smu"}


def check_contract(role: str, driver: str, **keys: Any) -> list[str]:
    """Run each check of a role on a new simulated bench, and return their names. `keys` are as in a bench file.

    The wafer is that of `labauto init`, with a pitch of 5 mm. Its probes are up, and its outputs off.
    """
    contract = import_module(f".{_MODULES.get(role, role)}", __package__)
    with TemporaryDirectory() as folder:
        path = write_template(folder)
        path.write_text(path.read_text().replace("[wafer]", '[wafer]\npitch = ["5 mm", "5 mm"]'))
        _fill(path.with_name("bench.toml"), role, {"driver": driver, **keys})
        campaign = Campaign(path)
    filled = campaign.bench.roles[role]
    for check in (*contract.HARMLESS, *contract.JUDGED):
        laboratory: Any = open_laboratory(campaign, Mode(simulate=True))
        with closing(laboratory):
            check(filled.driver(filled.options, laboratory), *[laboratory.wafer] * (check in contract.JUDGED))
    return [check.__name__ for check in (*contract.HARMLESS, *contract.JUDGED)]


def _fill(bench: Path, role: str, keys: dict[str, Any]) -> None:
    lines = []
    for name, table in (tomllib.loads(bench.read_text()) | {role: keys}).items():
        lines += [f"[{name}]", *(f"{key} = {json.dumps(value)}" for key, value in table.items())]
    bench.write_text("\n".join(lines))
