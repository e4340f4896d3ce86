"""The keys and tables of the campaign file."""

from itertools import combinations
from typing import Annotated, Any, Self

from pydantic import AfterValidator, ConfigDict, Field, ValidationError, model_validator

from labauto.bench.limits import Limits, Ramp
from labauto.bench.roles.vna import VnaSetup
from labauto.device import Device, Pads
from labauto.errors import InputError, nearest
from labauto.formats.toml import TomlFile
from labauto.mistakes import Mistakes
from labauto.readings import AMBIENT
from labauto.settings import IN_FILE, Keys, MisplacedError, Table, within
from labauto.structure import Structure
from labauto.units import Kelvin, Seconds

from .notify import Notify
from .selection import ONE_OR_MORE, SelectTable
from .wafer_map import Wafer

_Temperature = Annotated[Kelvin, within(1, 900, "1 K to 900 K")]


class Heating(Table):
    """The `[chuck]` table."""

    temperatures: Annotated[tuple[_Temperature, ...], ONE_OR_MORE, Field(min_length=1)]
    """The temperatures at which the wafer is measured."""
    soak: Annotated[Seconds, within(0, 86400, "0 to 24 h")] = 300.0
    """The wait once the chuck has reached a temperature."""

    @model_validator(mode="after")
    def _refuse_repeats(self) -> Self:
        if any(abs(a - b) < 0.05 for a, b in combinations(self.temperatures, 2)):
            raise MisplacedError("a temperature is listed twice; remove one", "temperatures")
        return self


class Faults(Table):
    """The `[faults]` table: how much a campaign puts up with."""

    retries: int = Field(default=2, ge=0, le=100)
    """How often a step, a move or a change of temperature is tried again after an instrument's fault."""
    dead_in_a_row: int = Field(default=5, ge=1)
    """So many dead devices in a row stop the campaign."""
    check_contact: bool = True
    """Whether the channel must pass 1 µA/mm at Vds = 50 mV after landing. A depletion-mode device is tried at Vgs =
    0, and an enhancement-mode one at five steps up to the gate's limit."""
    check_wiring: bool = True
    """Whether to find out at each landing which SMU is at the gate. That turns the device on once, at 50 mV."""
    landings: int = Field(default=2, ge=1, le=10)
    """How often the probes land before a device that fails the contact check is binned `dead`."""


class ExtractionKeys(Table):
    """The keys that every table of `[[extractions]]` has."""

    model_config = ConfigDict(extra="allow")
    kind: str
    """The kind of extraction. The other keys are its options."""


def _require_known_format(version: int) -> int:
    if version != 1:
        raise ValueError("this labauto reads only format 1; correct the number, or upgrade labauto")
    return version


class Settings(Table):
    """The tables of the file."""

    format: Annotated[int, AfterValidator(_require_known_format)] = 1
    """The version of the file's format."""
    name: str | None = None
    """What the database calls the campaign. By default it has the file's name."""
    bench: str = "bench.toml"
    """The bench file, from the campaign's folder."""
    temperature: _Temperature = AMBIENT
    """The ambient temperature."""
    wafer: Wafer = Wafer(lot="parts", name="parts", dies=((0, 0),))
    """The wafer and its dies. One packaged part needs none."""
    devices: tuple[Device, ...] = Field(min_length=1)
    """One table for each device on a die."""
    structures: tuple[Structure, ...] = ()
    """One table for each calibration standard and each dummy."""
    select: SelectTable = SelectTable()
    """Which devices are measured. A device must meet every key that is given, each by any one of its values."""
    limits: Limits = Limits()
    """What the devices may be put through. Nothing passes these, whatever a step asks for. A current or a power is a
    magnitude: per gate width, per area, or for the whole device."""
    ramp: Ramp = Ramp()
    """How voltages change."""
    vna: VnaSetup = VnaSetup()
    """The network analyser's sweep. What is left out stays as the analyser was calibrated."""
    chuck: Heating | None = None
    """The temperatures of a heated or cooled chuck."""
    faults: Faults = Faults()
    """How many faults a campaign puts up with."""
    notify: Notify = Notify()
    """How you are told that a campaign has finished or stopped, or waits for you."""
    setup: tuple[dict[str, Any], ...] = ()
    """Steps that make the bench ready, such as a calibration. They run before the first device."""
    checks: tuple[dict[str, Any], ...] = ()
    """Steps that watch the bench between devices."""
    steps: tuple[dict[str, Any], ...] = ()
    """The measurements. They run on every device, in this order."""
    extractions: tuple[dict[str, Any], ...] = ()
    """The extractions. They run on each device once it is measured."""
    simulation: dict[str, Any] = Field(default_factory=dict)
    """What the simulated wafer and bench are like, in a rehearsal."""

    @model_validator(mode="after")
    def _refuse_repeats(self) -> Self:
        names = [pads.name for _, pads in self.pads()]
        for i, (keys, pads) in enumerate(self.pads()):
            if pads.name in names[:i]:
                raise MisplacedError("another device or structure has this name; give each its own", *keys, "name")
        return self

    def pads(self) -> list[tuple[Keys, Pads]]:
        return [((key, i), each) for key in ("devices", "structures") for i, each in enumerate(getattr(self, key))]


class _PartOfSettings(Settings):
    devices: tuple[Device, ...] = ()


def read_settings(file: TomlFile, mistakes: Mistakes) -> tuple[Settings, set[str]]:
    """Read the tables, and note their mistakes.

    Returns the settings, and the keys that could not be read. Those have their defaults, so that the rest of the file
    can still be checked.
    """
    with mistakes.noted():
        return Settings.read(file.tables, file.locate), set()
    sound = {}
    unread = set()
    for key, value in file.tables.items():
        try:
            _PartOfSettings.model_validate({key: value}, context=IN_FILE)
            sound[key.lower()] = value
        except ValidationError:
            unread.add(nearest(key, Settings.model_fields) or key)
    if not sound.get("devices"):
        unread.add("devices")
    try:
        return _PartOfSettings.read(sound, file.locate), unread
    except InputError as error:  # a device and a structure have one name
        mistakes.add(error)
    del sound["structures"]
    return _PartOfSettings.read(sound, file.locate), unread | {"structures"}
