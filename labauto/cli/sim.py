"""`labauto sim`: the twins, for other programs."""

import re
import sys
import time
from contextlib import closing, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from labauto.errors import InputError
from labauto.interrupts import stop_on_signals

from .output import AsJson, print_json, print_table, warn

if TYPE_CHECKING:
    from labauto.bench.file import BenchFile

app = typer.Typer(help="The simulated bench, for other programs.\n\nExample: labauto sim serve bench.toml")

_PITCH = (5e-3, 5e-3)
_OWN_PORT = r"(?i)TCPIP\d*::(?:127\.0\.0\.1|localhost)::(\d+)::SOCKET"


@app.command()
def serve(
    path: Annotated[Path, typer.Argument(metavar="BENCH", help="A bench file, or a campaign file for its own wafer.")],
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Where the served bench file goes, if not beside the bench's.")
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Serve a twin of each instrument on a TCP port of this computer, until Ctrl-C.

    An instrument whose address is TCPIP::127.0.0.1::PORT::SOCKET gets that port, and any other a free one.

    Example: labauto sim serve bench.toml
    """
    with suppress(KeyboardInterrupt), stop_on_signals(), closing(_simulate(path)) as laboratory:
        bench: BenchFile = laboratory.bench
        out = out or bench.file.path.with_suffix(".served.toml")
        addresses = {name: getattr(role.options, "address", "") for name, role in bench.roles.items()}
        ports = {name: int(own[1]) for name, each in addresses.items() if (own := re.fullmatch(_OWN_PORT, each))}
        with laboratory.serve(ports) as server:
            server.write_bench(out, replace=False)
            if as_json:
                print_json({"addresses": server.addresses, "control": server.control, "bench": str(out)})
            else:
                rows = [(name, bench.roles[name].driver_name, each) for name, each in server.addresses.items()]
                print_table(("role", "twin", "address"), rows)
                print(f"Bench file: {out}\nServing until Ctrl-C.")
            sys.stdout.flush()
            _watch(laboratory.wafer.damage)


def _watch(damage: list[str]) -> None:
    told = 0
    while True:
        time.sleep(0.2)
        for harm in damage[told:]:
            warn(f"simulated damage at {harm}")
            told += 1


def _simulate(path: Path) -> Any:
    from labauto.bench.file import read_bench
    from labauto.campaign.file import Campaign
    from labauto.campaign.laboratories import Mode, open_laboratory
    from labauto.formats.toml import TomlFile

    if path.is_dir() and not (path / "campaign.toml").is_file():
        raise InputError(f"{path} is a folder; give a bench file or a campaign file")
    if path.is_dir() or {"wafer", "devices"} & {name.lower() for name in TomlFile(path).tables}:
        return open_laboratory(Campaign(path), Mode(simulate=True))
    return _land_on_a_device(read_bench(path))


def _land_on_a_device(bench: "BenchFile") -> Any:
    """A wafer of the devices of `labauto init`, none of them dead, with the probes down."""
    from labauto import plugins
    from labauto.campaign.file import Settings
    from labauto.formats.toml import TomlFile
    from labauto.layout import Layout
    from labauto.readings import AMBIENT
    from labauto.templates import TEMPLATES

    template = TomlFile(TEMPLATES["basic"] / "campaign.toml")
    layout = Layout(Settings.read(template.tables, template.locate).devices, pitch=_PITCH)
    simulator = plugins.load("simulator", "wafer", str(bench.file.path))
    laboratory = simulator(bench, simulator.Options(dead_fraction=0), layout, AMBIENT)
    laboratory.wafer.move_to(layout.site((0, 0), layout.devices[0]))
    laboratory.wafer.set_contact(True)
    return laboratory
