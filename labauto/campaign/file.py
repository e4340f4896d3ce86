"""The campaign file: which devices, within which limits, get which steps. All of it is checked before anything runs."""

from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Annotated, Any, Self

import numpy as np
from pydantic import ConfigDict, Field, model_validator

from labauto import plugins
from labauto.analysis.extraction import Extraction
from labauto.bench.file import BenchFile, read_bench
from labauto.bench.limits import Envelope, Limits, Ramp
from labauto.bench.link import Connection
from labauto.bench.roles.vna import VnaSetup
from labauto.bench.vna import check_rf_power
from labauto.device import Device, Die
from labauto.errors import InputError, LimitError
from labauto.formats.text import read_text, require_file
from labauto.formats.toml import TomlFile
from labauto.layout import Layout
from labauto.readings import AMBIENT
from labauto.settings import Locate, MisplacedError, Table, within
from labauto.structure import Structure
from labauto.units import Kelvin, Metres

from .sequence import Sequence, find_sequence

Check = Callable[[list[float], list[float]], None]
"""Raises `LimitError` for a Vgs or a Vds that is not allowed."""


class Wafer(Table):
    lot: str = Field(min_length=1)
    name: str = Field(min_length=1)
    dies: tuple[Die, ...] = Field(min_length=1)
    pitch: tuple[Metres, Metres] | None = None

    @model_validator(mode="after")
    def _refuse_repeats(self) -> Self:
        for die in (die for die, count in Counter(self.dies).items() if count > 1):
            raise MisplacedError(f"die {list(die)} is listed twice; remove one", "dies")
        return self


class _StepTable(Table):
    model_config = ConfigDict(extra="allow")
    sequence: str


class _ExtractionTable(Table):
    model_config = ConfigDict(extra="allow")
    kind: str


class Settings(Table):
    """The tables of the file."""

    format: Annotated[int, within(1, 1, "1 to 1 for this labauto, which may need an upgrade")] = 1
    name: str | None = None
    bench: str = "bench.toml"
    temperature: Annotated[Kelvin, within(1, 900, "1 K to 900 K")] = AMBIENT
    wafer: Wafer
    devices: tuple[Device, ...] = Field(min_length=1)
    structures: tuple[Structure, ...] = ()
    limits: Limits
    ramp: Ramp = Ramp()
    vna: VnaSetup = VnaSetup()
    steps: tuple[dict[str, Any], ...] = ()
    extractions: tuple[dict[str, Any], ...] = ()
    simulation: dict[str, Any] = Field(default_factory=dict)

    @model_validator(mode="after")
    def _refuse_repeats(self) -> Self:
        names = [device.name for device in self.devices]
        for i in (i for i, name in enumerate(names) if name in names[:i]):
            raise MisplacedError("another device has this name; give each its own", "devices", i, "name")
        return self


@dataclass(frozen=True)
class Step:
    """A sequence with its validated parameters. `number` is its place in the campaign file, if it has one."""

    sequence: Sequence[...]
    parameters: dict[str, Any]
    locate: Locate
    number: int | None = None
    path: Path | None = None
    """The user's file that holds the sequence."""

    def check_biases(self, check: Check) -> None:
        for name, value in self.parameters.items():
            if (terminal := name.rpartition("_")[2]) in ("vgs", "vds") and value is not None:
                with _at(self.locate((name,))):
                    try:
                        voltages = list(np.asarray(value, dtype=float).ravel())
                    except (TypeError, ValueError):
                        raise LimitError("it is no voltage; annotate the parameter as Volts or Sweep") from None
                    check(*((voltages, []) if terminal == "vgs" else ([], voltages)))


class Campaign:
    def __init__(self, path: str | PathLike[str]) -> None:
        path = Path(path)
        self.file = TomlFile(path / "campaign.toml" if (path / "campaign.toml").is_file() else path)
        if {"gate", "drain"} <= self.file.tables.keys():
            raise InputError(f"{path} is a bench file; give the campaign file, which names its bench")
        self.settings = settings = Settings.read(self.file.tables, self.file.locate)
        self.name = settings.name or self.file.path.stem
        self.ambient = settings.temperature
        """The temperature of the wafer when the campaign begins."""
        self.bench = self._read_bench()
        self.layout = Layout(settings.devices, settings.structures, settings.wafer.pitch)
        self.sites = [self.layout.site(die, device) for die in settings.wafer.dies for device in settings.devices]
        self.steps = [self._read_step(i, table) for i, table in enumerate(settings.steps)]
        self.extractions = [self._read_extraction(i, table) for i, table in enumerate(settings.extractions)]
        self.simulator = plugins.load("simulator", "wafer", self.file.locate(("simulation",)))
        self.simulation = self.simulator.Options.read(settings.simulation, self.file.inside("simulation"))
        self._check_subsites()
        self._check_limits()

    def step(self, sequence: Sequence[...] | str, parameters: Mapping[str, Any]) -> Step:
        """A step that is given in Python, and not in the file."""
        found, path = (
            find_sequence(sequence, self.file.path.parent, "run") if isinstance(sequence, str) else (sequence, None)
        )
        if not isinstance(found, Sequence):
            raise InputError(f"{found!r} is no sequence; put @sequence above the function")

        def locate(keys: tuple[str | int, ...]) -> str:
            return ", ".join(map(str, (found.name, *keys)))

        return self._checked(Step(found, found.validate(parameters, locate, in_file=False), locate, path=path))

    def texts(self) -> dict[str, str]:
        """The files that define it, for the record."""
        texts = {str(file.path.resolve()): file.text for file in (self.file, self.bench.file)}
        return texts | {str(step.path.resolve()): read_text(step.path) for step in self.steps if step.path}

    def _read_bench(self) -> BenchFile:
        path = self.file.path.parent / Path(self.settings.bench).expanduser()
        try:
            require_file(path)
        except InputError as error:
            raise InputError(f"{self.file.locate(('bench',))}: {error}") from error
        return read_bench(path)

    def _read_step(self, i: int, table: dict[str, Any]) -> Step:
        locate = self.file.inside("steps", i)
        if "sequence" not in map(str.lower, table):
            raise InputError(f"{locate(())}: there is no key 'sequence' among {', '.join(table) or 'its keys'}; add it")
        given = _StepTable.read(table, locate)
        sequence, path = find_sequence(given.sequence, self.file.path.parent, locate(("sequence",)))
        return self._checked(
            Step(sequence, sequence.validate(given.model_extra or {}, locate, in_file=True), locate, i + 1, path)
        )

    def _read_extraction(self, i: int, table: dict[str, Any]) -> Extraction[Any]:
        locate = self.file.inside("extractions", i)
        given = _ExtractionTable.read(table, locate)
        kind: type[Extraction[Any]] = plugins.load("extraction", given.kind, locate(("kind",)))
        return kind.read(given.model_extra, locate)

    def _checked(self, step: Step) -> Step:
        known = ("run", "bias", "probes", *self.bench.roles)
        for role in (role for role in step.sequence.roles if role not in known):
            raise InputError(
                f"{step.locate(())}: {step.sequence.name} needs `{role}`, and {self.bench.file.path} has no [{role}]; "
                f"add that table or, if it is a setting, put it after `*`"
            )
        return step

    def _check_subsites(self) -> None:
        subsites = [device.subsite for device in self.settings.devices]
        if (
            isinstance(self.bench.roles["prober"].options, Connection) and not self.layout.pitch
        ):  # an operator finds a device by its name
            for i in (i for i, subsite in enumerate(subsites) if subsite in subsites[:i]):
                where = self.file.locate(("devices", i, "subsite"))
                raise InputError(f"{where}: another device has subsite {subsites[i]}; give each its own")

    def _check_limits(self) -> None:
        settings, roles = self.settings, self.bench.roles
        for i, device in enumerate(settings.devices):
            envelope = Envelope(device, settings.limits, roles["gate"].options, roles["drain"].options)
            with _at(self.file.locate(("devices", i, "pinch_off"))):
                envelope.check([device.pinch_off], [])
            for step in self.steps:
                step.check_biases(envelope.check)
        if settings.vna.power is not None and "vna" in roles:
            with _at(self.file.locate(("vna", "power"))):
                check_rf_power(settings.vna.power, min(settings.limits.rf_power, roles["vna"].options.max_power))


@contextmanager
def _at(where: str) -> Iterator[None]:
    try:
        yield
    except LimitError as error:
        raise LimitError(f"{where}: {error}") from error
