"""The campaign file: which devices, within which limits, get which steps. All of it is checked before anything runs."""

from collections.abc import Mapping
from dataclasses import replace
from itertools import combinations
from os import PathLike
from pathlib import Path
from typing import Annotated, Any, Self, get_args

from pydantic import ConfigDict, Field, model_validator

from labauto import plugins
from labauto.analysis.extraction import Extraction
from labauto.bench.envelope import Envelope
from labauto.bench.file import BenchFile, read_bench
from labauto.bench.guards import GUARDS
from labauto.bench.kinds import SENSE_ROLES
from labauto.bench.limits import Limits, Ramp
from labauto.bench.power.wiring import Wiring
from labauto.bench.roles.chuck import ChuckSpan
from labauto.bench.roles.vna import VnaSetup
from labauto.bench.vna import check_rf_power
from labauto.device import Device, Pads
from labauto.errors import InputError, suggest
from labauto.formats.text import read_text, require_file
from labauto.formats.toml import TomlFile
from labauto.layout import Layout, Site
from labauto.readings import AMBIENT
from labauto.settings import Keys, Locate, MisplacedError, Table, within
from labauto.structure import Structure
from labauto.units import Kelvin, Seconds

from .fitness import check_cv_corrections, check_limits, check_step, has_own_driver
from .notify import Notify
from .selection import ONE_OR_MORE, SelectTable
from .sequence import Sequence, find_sequence
from .step import KEYS, SetupKeys, Stage, Step, located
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


class _ExtractionKeys(Table):
    model_config = ConfigDict(extra="allow")
    kind: str
    """The kind of extraction. The other keys are its options."""


class Settings(Table):
    """The tables of the file."""

    format: Annotated[int, within(1, 1, "1 to 1 for this labauto, which may need an upgrade")] = 1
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


class Campaign:
    def __init__(self, path: str | PathLike[str], text: str | None = None) -> None:
        """`text` takes the place of the file's own, which then need not exist."""
        path = Path(path)
        self.file = TomlFile(path / "campaign.toml" if (path / "campaign.toml").is_file() else path, text)
        if {"drain", "vna", "lcr"} & self.file.tables.keys() and "driver" in self._instrument_keys():
            raise InputError(f"{path} is a bench file; give the campaign file, which names its bench")
        self.settings = settings = Settings.read(self.file.tables, self.file.locate)
        self.name = settings.name or self.file.path.stem
        self._folder = self.file.path.parent
        self.ambient = settings.temperature
        """The temperature of the wafer, unless the chuck is set."""
        self.temperatures = settings.chuck.temperatures if settings.chuck else (self.ambient,)
        self.bench = self._read_bench()
        self._wiring = Wiring(self.bench, settings.limits.rf_power) if "rf_drive" in self.bench.power_roles else None
        stage = self.bench.stage
        axes = (-1 if stage.invert_x else 1, -1 if stage.invert_y else 1)
        self.layout = Layout(
            settings.devices, settings.structures, settings.wafer.pitch, settings.wafer.reference, axes
        )
        self.sites = self._read_sites()
        """In the order of their visits, and whatever their bins."""
        self.steps = [self._read_step("steps", i, table) for i, table in enumerate(settings.steps)]
        self.setup = [self._read_step("setup", i, table) for i, table in enumerate(settings.setup)]
        self.checks = [self._read_step("checks", i, table) for i, table in enumerate(settings.checks)]
        extractions = [self._read_extraction(i, table) for i, table in enumerate(settings.extractions)]
        self.extractions = [each for each in extractions if not each.takes_family]
        self.family_extractions = [each for each in extractions if each.takes_family]
        self.simulator = plugins.load("simulator", "wafer", self.file.locate(("simulation",)))
        self.simulation = self.simulator.Options.read(settings.simulation, self.file.inside("simulation"))
        self._check_places()
        self._check_limits()
        check_cv_corrections(self.all_steps)

    @property
    def all_steps(self) -> list[Step]:
        """With their readouts."""
        steps = (*self.setup, *self.checks, *self.steps)
        return [each for step in steps for each in (step, *step.readouts)]

    def check_step(self, step: Step, device: Device) -> None:
        """Raise unless the step can be run on this device, within its limits."""
        check_step(step, Envelope(device, self.settings.limits, self.bench.bias_paths))

    def steps_for(self, device: Device) -> list[Step]:
        return [s for s in self.steps if s.select.takes_device(device) and self.settings.select.takes_device(device)]

    def step(self, sequence: Sequence[...] | str, parameters: Mapping[str, Any]) -> Step:
        """A step that is given in Python, and not in the file."""
        found, path = find_sequence(sequence, self._folder, "run") if isinstance(sequence, str) else (sequence, None)
        if not isinstance(found, Sequence):
            raise InputError(f"{found!r} is no sequence; put @sequence above the function")

        def locate(keys: Keys) -> str:
            return ", ".join(map(str, (found.name, *keys)))

        own = dict(parameters)
        label = _label(found, own.pop("label", None), own, locate)
        step = Step(found, found.validate(own, locate, in_file=False), locate, path, label=label)
        return self._checked(step, in_file=False)

    def texts(self) -> dict[str, str]:
        """The files that define it, for the record."""
        texts = {str(file.path.resolve()): file.text for file in (self.file, self.bench.file)}
        return texts | {str(step.path.resolve()): read_text(step.path) for step in self.all_steps if step.path}

    def _instrument_keys(self) -> set[str]:
        tables = [self.file.tables.get(name) for name in ("drain", "vna", "lcr")]
        return {key.lower() for table in tables if isinstance(table, dict) for key in table}

    def _read_bench(self) -> BenchFile:
        path = self._folder / Path(self.settings.bench).expanduser()
        with located(self.file.locate(("bench",))):
            require_file(path)
        bench = read_bench(path)
        if self.settings.chuck and "chuck" not in bench.roles:
            raise InputError(
                f'{self.file.locate(("chuck",))}: {path} has no [chuck]; add one, by hand: driver = "manual"'
            )
        return bench

    def _read_sites(self) -> list[Site]:
        wafer = self.settings.wafer
        select = self.settings.select
        with located(self.file.locate(("wafer", "diameter" if wafer.diameter else "dies"))):
            dies = [die for die in wafer.read_dies(self._folder) if select.takes_die(die)]
        if not dies:
            raise InputError(f"{self.file.locate(('select',))}: it leaves no die; check `region` and `exclude`")
        devices = self._selected(select, ("select",))
        return [self.layout.site(die, device) for die in wafer.route(dies) for device in devices]

    def _selected(self, select: SelectTable, keys: Keys) -> list[Device]:
        names = [device.name for device in self.settings.devices]
        for name in select.name:
            if name not in names:
                where = self.file.locate((*keys, "name"))
                raise InputError(f"{where}: there is no device '{name}'; {suggest(name, names)}")
        devices = [device for device in self.settings.devices if select.takes_device(device)]
        if not devices:
            raise InputError(f"{self.file.locate(keys)}: it fits none of the [[devices]]; check its sizes")
        return devices

    def _read_step(self, stage: Stage, i: int, table: dict[str, Any]) -> Step:
        locate = self.file.inside(stage, i)
        step = replace(self._step_of(KEYS[stage], table, locate, in_file=True), stage=stage, number=i + 1)
        if stage != "steps" and step.needs_device:
            raise InputError(f"{locate(())}: {step.sequence.name} needs a device to bias; put it under [[steps]]")
        self._selected(step.select, (stage, i, "select"))
        if not any(map(step.select.takes_temperature, self.temperatures)):
            raise InputError(f"{locate(('select',))}: the campaign is never at that temperature; add it under [chuck]")
        return self._checked(step)

    def _step_of(self, keys: type[SetupKeys], table: Mapping[str, Any], locate: Locate, in_file: bool) -> Step:
        if "sequence" not in map(str.lower, table):
            raise InputError(f"{locate(())}: there is no key 'sequence' among {', '.join(table) or 'its keys'}; add it")
        given = keys.read(table, locate)
        sequence, path = find_sequence(given.sequence, self._folder, locate(("sequence",)))
        own = {key: getattr(given, key) for key in keys.model_fields if key != "sequence"}
        parameters = dict(given.model_extra or {})
        own["label"] = _label(sequence, given.label, parameters, locate)
        return Step(sequence, sequence.validate(parameters, locate, in_file), locate, path, **own)

    def _read_readout(self, step: Step, i: int, in_file: bool) -> Step:
        def locate(keys: Keys) -> str:
            return step.locate(("readouts", i, *keys))

        readout = self._step_of(SetupKeys, step.parameters["readouts"][i], locate, in_file)
        sequence = readout.sequence
        if sequence.stress or sequence.reads_out or sequence.judge or {"probes", "lcr"} & set(sequence.roles):
            raise InputError(
                f"{locate(())}: {sequence.name} cannot be a readout, which is no stress, judges no population, and "
                "needs neither the probes moved nor the LCR meter connected"
            )
        return self._checked(readout)

    def _read_extraction(self, i: int, table: dict[str, Any]) -> Extraction[Any]:
        locate = self.file.inside("extractions", i)
        given = _ExtractionKeys.read(table, locate)
        kind: type[Extraction[Any]] = plugins.load("extraction", given.kind, locate(("kind",)))
        options = given.model_extra or {}
        files = [name for name, field in kind.model_fields.items() if Path in get_args(field.annotation)]
        paths = {key: Path(text) for key, text in options.items() if key.lower() in files and isinstance(text, str)}
        return kind.read(options | self._files(paths, locate), locate)

    def _files(self, settings: Mapping[str, Any], locate: Locate) -> dict[str, Path]:
        """Those settings that name a file, from the campaign's folder."""
        found = {
            key: (self._folder / path.expanduser()).resolve()
            for key, path in settings.items()
            if isinstance(path, Path)
        }
        for key, path in found.items():
            with located(locate((key,))):
                require_file(path)
        return found

    def _checked(self, step: Step, in_file: bool = True) -> Step:
        if step.sequence.reads_out:
            count = len(step.parameters["readouts"])
            step = replace(step, readouts=tuple(self._read_readout(step, i, in_file) for i in range(count)))
        self._check_roles(step)
        step.parameters.update(self._files(step.parameters, step.locate))
        step.check_size()
        if self._wiring:
            with located(step.locate(())):
                self._wiring.check_step(step.sequence.roles, step.parameters)
        if step.sequence.check:
            with located(step.locate(())):
                step.sequence.check({each.name: each for each in self.settings.structures}, step.parameters)
        return step

    def _check_roles(self, step: Step) -> None:
        """The bench must have all that the sequence asks for, and may keep some of it under guard."""
        roles = self.bench.roles
        where = step.locate(())
        for name in step.sequence.roles:
            if name in roles:
                declaration = roles[name].declaration
                if declaration and declaration.guard:
                    raise InputError(f"{where}: it asks for `{name}`, which is under guard; {declaration.guard}")
                if self._is_biased_by_us(name):
                    raise InputError(f"{where}: it asks for `{name}`, which is under guard; take `bias`")
                if name == "lcr" and declaration and "bias" in step.sequence.roles:
                    raise InputError(f"{where}: the probes are on the SMUs or on the LCR meter; make two steps of this")
                continue
            if name == "rf" and "rf_drive" in roles and not self._wiring:
                raise InputError(f"{where}: the driver of [rf_drive] is no labauto.bench.roles.rf_drive.Generator")
            if name in ("run", "bias", "probes") or name in step.sequence.optional_roles:
                continue
            needed = GUARDS[name].roles if name in GUARDS else (name,)
            missing = [role for role in needed if role not in roles]
            if missing:
                raise InputError(
                    f"{where}: {step.sequence.name} needs `{missing[0]}`, and {self.bench.file.path} has no "
                    f"[{missing[0]}]; add that table or, if it is a setting, put it after `*`"
                )

    def _is_biased_by_us(self, role: str) -> bool:
        """A laboratory may have had a [bulk] of its own, with its own driver, before labauto had one."""
        if role not in ("bulk", *SENSE_ROLES):
            return False
        envelopes = [Envelope(device, self.settings.limits, self.bench.bias_paths) for device in self.settings.devices]
        return has_own_driver(self.bench, role) or any(role in envelope.roles for envelope in envelopes)

    def _check_places(self) -> None:
        """An operator finds a device by its name. A prober needs a place for each."""
        is_one_part = len(self.sites) == len(self.settings.devices) == 1 and not self.settings.structures
        if "prober" not in self.bench.roles and not is_one_part:
            raise InputError(
                f"{self.bench.file.path}: there is no [prober] table, which only one packaged part can do without; "
                'add one; without motors, give it driver = "manual"'
            )
        if not self.bench.is_motorised:
            return
        if "wafer" not in self.settings.model_fields_set:
            raise InputError(f"{self.file.locate(('wafer',))}: this is required; add it, for the prober to step on")
        key, unused = ("offset", "subsite") if self.layout.pitch else ("subsite", "offset")
        placed = [(keys, pads) for keys, pads in self.settings.pads() if not getattr(pads, "by_hand", False)]
        for keys, pads in placed:
            if unused in pads.model_fields_set:
                has = "has a `pitch`" if self.layout.pitch else "has no `pitch`"
                raise InputError(f"{self.file.locate((*keys, unused))}: [wafer] {has}, so the prober steps by `{key}`")
        for (_, first), (keys, second) in combinations(placed, 2):
            dies = {getattr(pads, "die", None) for pads in (first, second)} - {None}
            if getattr(first, key) == getattr(second, key) and len(dies) < 2:
                raise InputError(f"{self.file.locate((*keys, key))}: {first.name} has this {key}; give each its own")

    def _check_limits(self) -> None:
        settings = self.settings
        roles = self.bench.roles
        check_limits(settings.limits, settings.devices, self.bench, self.file.locate)
        for device in settings.devices:
            for step in self.steps_for(device):
                self.check_step(step, device)
        if settings.chuck and isinstance(roles["chuck"].options, ChuckSpan):
            with located(self.file.locate(("chuck", "temperatures"))):
                for temperature in self.temperatures:
                    roles["chuck"].options.require_within(temperature)
        if settings.vna.power is not None and "vna" in roles:
            with located(self.file.locate(("vna", "power"))):
                check_rf_power(settings.vna.power, min(settings.limits.rf_power, roles["vna"].options.max_power))


def _label(sequence: Sequence[...], given: object, parameters: dict[str, Any], locate: Locate) -> str | None:
    """A step's label. If its sequence has a parameter of that name, it is put among the `parameters` too."""
    if given is None:
        return None
    if sequence.takes("label"):
        parameters["label"] = given
    elif not isinstance(given, str):
        raise InputError(f'{locate(("label",))}: it must be text, as in label = "before"')
    return str(given)
