"""The options that say how a FET's circuit is extracted, and where a model is evaluated."""

from collections.abc import Mapping, Sequence
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from labauto.errors import InputError

from ..groups import Group

if TYPE_CHECKING:
    from labauto.settings import Keys
    from labauto.units import Kind


class Methods(StrEnum):
    AUTO = "auto"
    PINCH_OFF = "pinch-off"
    OPEN_COLD = "open-cold"
    FORWARD_COLD = "forward-cold"
    DUMMY = "dummy"
    HOT_ONLY = "hot-only"


class Placements(StrEnum):
    AUTO = "auto"
    OUTSIDE = "outside"
    SPLIT = "split"
    INSIDE = "inside"


def _several(metavar: str, text: str) -> Any:
    return typer.Option(metavar=metavar, help=f"{text} Repeat it for more.")


Method = Annotated[Methods, typer.Option(help="How the extrinsic elements are found.")]
Pads = Annotated[Placements, typer.Option(help="Where the pads lie among the inductances.")]
Via = Annotated[Path | None, typer.Option(metavar="FILE", help="A via hole in the source lead, as an .s1p file.")]
Band = Annotated[list[str] | None, _several("NAME=LOW:HIGH", "The band of fit, pads, leads or intrinsic.")]
Fix = Annotated[list[str] | None, _several("NAME=VALUE", "Hold an element, as in Rs=0.8ohm or Cpgd=0.")]
Bound = Annotated[list[str] | None, _several("NAME=LOW:HIGH", "Bound an element, as in Ls=0:5pH or Rsub=0:.")]
At = Annotated[list[str] | None, _several("FREQUENCY", "Where to give K, mu, MSG and MAG; by default 10 GHz.")]
LeaveOut = Annotated[list[str] | None, _several("GEOMETRY", "Keep a device out of the model, to test it on.")]
Vth = Annotated[str | None, typer.Option(metavar="VOLTS", help="The threshold, if it is not to come from the data.")]
SwapPorts = Annotated[bool, typer.Option("--swap-ports", help="Port 2 was on the gate.")]
Save = Annotated[Path | None, typer.Option(metavar="FILE", help="Write the model to a file, for `labauto export`.")]
Report = Annotated[Path | None, typer.Option(metavar="FILE", help="Write an HTML page that shows each step.")]
Vgs = Annotated[str | None, typer.Option(metavar="VOLTS", help="By default, that of the highest fT.")]
Vds = Annotated[str | None, typer.Option(metavar="VOLTS", help="By default, that of the highest fT.")]
Jd = Annotated[str | None, typer.Option(metavar="DENSITY", help="In place of Vgs: a current density, as 100mA/mm.")]


def fet_options(
    method: Method = Methods.AUTO,
    pads: Pads = Placements.AUTO,
    via: Via = None,
    band: Band = None,
    fix: Fix = None,
    bound: Bound = None,
    vth: Vth = None,
    swap_ports: SwapPorts = False,
) -> dict[str, Any]:
    """As `FetOptions` reads them."""
    return {
        "method": method.value,
        "pads": pads.value,
        "via": via,
        "bands": by_name("--band", band, ends=True),
        "fix": by_name("--fix", fix, ends=False),
        "bounds": by_name("--bound", bound, ends=True),
        "vth": vth,
        "swap_ports": swap_ports,
    }


Fet = Annotated[dict[str, Any], Group.of(fet_options)]


def by_name(flag: str, given: Sequence[str] | None, ends: bool) -> dict[str, Any]:
    """Each NAME=VALUE, or each NAME=LOW:HIGH as a list. An empty LOW is zero, and an empty HIGH is left out."""
    found: dict[str, Any] = {}
    for text in given or ():
        name, equals, value = (part.strip() for part in text.partition("="))
        low, colon, high = value.partition(":")
        if not equals or bool(colon) != ends or name in found:
            raise InputError(f"{flag} {text}: give each name once, as NAME={'LOW:HIGH' if ends else 'VALUE'}")
        found[name] = [low or "0", *filter(None, [high])] if ends else value
    return found


def flag(keys: "Keys") -> str:
    """The option that a key of the settings came from."""
    option = {"bands": "band", "bounds": "bound"}.get(str(keys[0]), str(keys[0]).replace("_", "-"))
    return " ".join([f"--{option}", *(key for key in keys[1:2] if isinstance(key, str))])


def bias(vgs: str | None, vds: str | None, jd: str | None) -> dict[str, Any]:
    """As `FetModel.at` takes it."""
    from labauto.units import CURRENT_DENSITY, VOLTAGE

    given = {"vgs": (vgs, VOLTAGE), "vds": (vds, VOLTAGE), "jd": (jd, CURRENT_DENSITY)}
    return {name: quantity(f"--{name}", text, kind) for name, (text, kind) in given.items() if text is not None}


def quantity(flag: str, text: str, kind: "Kind") -> float:
    try:
        return kind.read(text)
    except InputError as error:
        raise InputError(f"{flag}: {error}") from None


def print_elements(values: Mapping[str, float], notes: Mapping[str, str] | None = None) -> None:
    from labauto.circuits.fet import UNITS
    from labauto.units import show

    for name, value in values.items():
        print(f"  {name:<5}{show(value, UNITS[name]):>10} {notes[name] if notes else ''}".rstrip())
