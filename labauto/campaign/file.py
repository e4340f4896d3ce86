"""The campaign file: which devices, within which limits, get which steps. All of it is checked before anything runs."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

from labauto import plugins
from labauto.analysis.extraction import Extraction
from labauto.bench.envelope import Envelope
from labauto.bench.file import read_bench
from labauto.bench.guards import GUARDS
from labauto.bench.kinds import SENSE_ROLES
from labauto.bench.paths import BiasPath
from labauto.bench.power.wiring import Wiring
from labauto.bench.role import declared
from labauto.bench.roles.chuck import ChuckSpan
from labauto.bench.vna import check_rf_power
from labauto.device import Device, Die
from labauto.errors import InputError, LimitError, nearest, suggest
from labauto.formats.text import read_text, require_file
from labauto.formats.toml import TomlFile
from labauto.layout import Layout, Site
from labauto.mistakes import Mistakes
from labauto.settings import Keys, Locate

from .fitness import check_cv_corrections, check_limits, check_places, check_step, has_own_driver
from .selection import SelectTable
from .sequence import Sequence, find_sequence
from .step import KEYS, SetupKeys, Stage, Step, located
from .tables import ExtractionKeys, Settings, read_settings

__all__ = ["Campaign", "Settings"]


class Campaign:
    """A campaign file and its bench file, read and checked.

    The error tells of all their mistakes at once. Only a check that rests on a table with a mistake has to wait.
    """

    def __init__(self, path: str | PathLike[str], text: str | None = None) -> None:
        """`text` takes the place of the file's own, which then need not exist."""
        path = Path(path)
        in_folder = path / "campaign.toml"
        self.file = TomlFile(in_folder if in_folder.is_file() else path, text)
        if {"drain", "vna", "lcr"} & self.file.tables.keys() and "driver" in self._instrument_keys():
            raise InputError(f"{path} is a bench file; give the campaign file, which names its bench")
        mistakes = Mistakes()
        self.settings, self._unread = read_settings(self.file, mistakes)
        settings = self.settings
        self.name = settings.name or self.file.path.stem
        self._folder = self.file.path.parent
        self.ambient = settings.temperature
        """The temperature of the wafer, unless the chuck is set."""
        self.temperatures = settings.chuck.temperatures if settings.chuck else (self.ambient,)
        self._read_bench(mistakes)
        self._read_places(mistakes)
        self.steps = self._read_steps("steps", mistakes)
        self.setup = self._read_steps("setup", mistakes)
        self.checks = self._read_steps("checks", mistakes)
        extractions = []
        for i, table in enumerate(settings.extractions):
            with mistakes.noted():
                extractions.append(self._read_extraction(i, table))
        self.extractions = [each for each in extractions if not each.takes_family]
        self.family_extractions = [each for each in extractions if each.takes_family]
        with mistakes.noted():
            self.simulator = plugins.load("simulator", "wafer", self.file.locate(("simulation",)))
            self.simulation = self.simulator.Options.read(settings.simulation, self.file.inside("simulation"))
        self._check_limits(mistakes)
        self._check_ratings(mistakes)
        if self._has_read("setup", "checks", "steps"):
            with mistakes.noted():
                check_cv_corrections(self.all_steps)
        mistakes.raise_if_any()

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
        if isinstance(sequence, str):
            found, path = find_sequence(sequence, self._folder, "run")
        else:
            found = sequence
            path = None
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

    def _has_read(self, *keys: str) -> bool:
        """Whether these keys of the file have no mistake, so that a check may rest on them."""
        return self._unread.isdisjoint(keys)

    def _read_bench(self, mistakes: Mistakes) -> None:
        self._wiring: Wiring | None = None
        self._bias_paths: dict[str, BiasPath] | None = None
        """None if the bench file does not even tell which SMUs there are."""
        if not self._has_read("bench"):
            return
        path = self._folder / Path(self.settings.bench).expanduser()
        try:
            with located(self.file.locate(("bench",))):
                require_file(path)
            self.bench = read_bench(path)
            if "rf_drive" in self.bench.power_roles:
                self._wiring = Wiring(self.bench, self.settings.limits.rf_power)
        except (InputError, LimitError) as error:
            mistakes.add(error)
            self._unread.add("bench")
            self._bias_paths = _bias_paths_despite_mistakes(path)
            return
        self._bias_paths = self.bench.bias_paths
        if self.settings.chuck and "chuck" not in self.bench.roles:
            where = self.file.locate(("chuck",))
            mistakes.add(InputError(f'{where}: {path} has no [chuck]; add one, by hand: driver = "manual"'))

    def _read_places(self, mistakes: Mistakes) -> None:
        settings = self.settings
        wafer = settings.wafer
        dies = []
        devices = []
        if self._has_read("wafer"):
            with mistakes.noted():
                dies = self._read_dies()
        if self._has_read("devices"):
            with mistakes.noted():
                devices = self._selected(settings.select, ("select",))
        if not (dies and devices and self._has_read("bench", "select")):
            return
        stage = self.bench.stage
        axes = (-1 if stage.invert_x else 1, -1 if stage.invert_y else 1)
        self.layout = Layout(settings.devices, settings.structures, wafer.pitch, wafer.reference, axes)
        self.sites: list[Site] = [self.layout.site(die, device) for die in wafer.route(dies) for device in devices]
        """In the order of their visits, and whatever their bins."""
        with mistakes.noted():
            check_places(settings, len(self.sites), self.bench, self.file.locate)

    def _read_dies(self) -> list[Die]:
        wafer = self.settings.wafer
        with located(self.file.locate(("wafer", "diameter" if wafer.diameter else "dies"))):
            dies = [die for die in wafer.read_dies(self._folder) if self.settings.select.takes_die(die)]
        if not dies:
            raise InputError(f"{self.file.locate(('select',))}: it leaves no die; check `region` and `exclude`")
        return dies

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

    def _read_steps(self, stage: Stage, mistakes: Mistakes) -> list[Step]:
        """Those that can be read."""
        tables = getattr(self.settings, stage)
        steps = []
        for i, table in enumerate(tables):
            with mistakes.noted():
                step = self._step_of(KEYS[stage], table, self.file.inside(stage, i), in_file=True)
                step = replace(step, stage=stage, number=i + 1)
                self._check_turn(step, (stage, i))
                steps.append(self._checked(step))
        if len(steps) < len(tables):
            self._unread.add(stage)
        return steps

    def _check_turn(self, step: Step, keys: Keys) -> None:
        """A step must stand where it can run, and be for some device at some temperature."""
        if step.stage != "steps" and step.needs_device:
            raise InputError(f"{step.locate(())}: {step.sequence.name} needs a device to bias; put it under [[steps]]")
        if self._has_read("devices"):
            self._selected(step.select, (*keys, "select"))
        if self._has_read("chuck", "temperature") and not any(map(step.select.takes_temperature, self.temperatures)):
            where = step.locate(("select",))
            raise InputError(f"{where}: the campaign is never at that temperature; add it under [chuck]")

    def _step_of(self, keys: type[SetupKeys], table: Mapping[str, Any], locate: Locate, in_file: bool) -> Step:
        own = {key: value for key, value in table.items() if key.lower() in keys.model_fields}
        parameters = {key: value for key, value in table.items() if key not in own}
        name = next((value for key, value in own.items() if key.lower() == "sequence"), None)
        if name is None:
            raise InputError(f"{locate(())}: there is no key 'sequence' among {', '.join(table) or 'its keys'}; add it")
        label = next((value for key, value in own.items() if key.lower() == "label"), None)
        mistakes = Mistakes()
        with mistakes.noted():
            given = keys.read(own, locate)
        if not isinstance(name, str):
            mistakes.raise_if_any()
        with mistakes.noted():
            sequence, path = find_sequence(str(name), self._folder, locate(("sequence",)))
            for key in list(parameters):
                meant = nearest(key, [*sequence.parameters.model_fields, *keys.model_fields])
                if meant in keys.model_fields and not sequence.takes(key):
                    mistakes.add(InputError(f"{locate((key,))}: unknown key; did you mean '{meant}'?"))
                    del parameters[key]
            with mistakes.noted():
                label = _label(sequence, label, parameters, locate)
            parameters = sequence.validate(parameters, locate, in_file)
        mistakes.raise_if_any()
        further = {key: getattr(given, key) for key in keys.model_fields if key not in SetupKeys.model_fields}
        return Step(sequence, parameters, locate, path, label=label, **further)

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
        if "kind" not in map(str.lower, table):
            raise InputError(f"{locate(())}: there is no key 'kind' among {', '.join(table) or 'its keys'}; add it")
        given = ExtractionKeys.read(table, locate)
        kind: type[Extraction[Any]] = plugins.load("extraction", given.kind, locate(("kind",)))
        options = given.model_extra or {}
        texts = {key: text for key, text in options.items() if isinstance(text, str)}
        paths = {key: Path(text) for key, text in texts.items() if kind.names_a_file(key.lower(), text)}
        return kind.read(options | self._files(paths, locate), locate)

    def _files(self, settings: Mapping[str, Any], locate: Locate) -> dict[str, Path]:
        """Those settings that name a file, from the campaign's folder."""
        found = {
            key: (self._folder / path.expanduser()).resolve()
            for key, path in settings.items()
            if isinstance(path, Path)
        }
        mistakes = Mistakes()
        for key, path in found.items():
            with mistakes.noted(), located(locate((key,))):
                require_file(path)
        mistakes.raise_if_any()
        return found

    def _checked(self, step: Step, in_file: bool = True) -> Step:
        """The step with its readouts and the whole paths of its files, if it fits the bench and the structures."""
        mistakes = Mistakes()
        readouts = []
        if step.sequence.reads_out:
            for i in range(len(step.parameters["readouts"])):
                with mistakes.noted():
                    readouts.append(self._read_readout(step, i, in_file))
        step = replace(step, readouts=tuple(readouts))
        with mistakes.noted():
            step.parameters.update(self._files(step.parameters, step.locate))
            step.check_size()
        mistakes.raise_if_any()
        if self._has_read("bench"):
            with mistakes.noted():
                self._check_roles(step)
                if self._wiring and self._has_read("limits"):
                    with located(step.locate(())):
                        self._wiring.check_step(step.sequence.roles, step.parameters)
        if self._has_read("structures"):
            with mistakes.noted():
                step.precheck({each.name: each for each in self.settings.structures})
        mistakes.raise_if_any()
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
                role = missing[0]
                remedy = "add that table or, if it is a setting, put it after `*`"
                if declared(role) and step.path is None:
                    remedy = "add that table, or remove this step"
                lack = f"{self.bench.file.path} has no [{role}]"
                raise InputError(f"{where}: {step.sequence.name} needs `{role}`, and {lack}; {remedy}")

    def _is_biased_by_us(self, role: str) -> bool:
        """Whether the bias guard works this SMU. A [bulk] with a laboratory's own driver may be left to sequences."""
        if role not in ("bulk", *SENSE_ROLES):
            return False
        envelopes = [Envelope(device, self.settings.limits, self.bench.bias_paths) for device in self.settings.devices]
        return has_own_driver(self.bench, role) or any(role in envelope.roles for envelope in envelopes)

    def _check_limits(self, mistakes: Mistakes) -> None:
        """Each device must have its limits, and each of its steps must stay within them."""
        settings = self.settings
        if self._bias_paths is None or not self._has_read("devices", "limits"):
            return
        has_bulk = self._has_read("bench") and has_own_driver(self.bench, "bulk")
        devices = check_limits(settings, self._bias_paths, has_bulk, self.file.locate, mistakes)
        for step in self.steps:
            with mistakes.noted():  # what is wrong for one device is often so for all, and is told once
                for device in devices:
                    if step in self.steps_for(device):
                        check_step(step, Envelope(device, settings.limits, self._bias_paths))

    def _check_ratings(self, mistakes: Mistakes) -> None:
        """The chuck's temperatures and the VNA's power must be within what the bench stands."""
        if not self._has_read("bench"):
            return
        settings = self.settings
        roles = self.bench.roles
        if settings.chuck and "chuck" in roles and isinstance(roles["chuck"].options, ChuckSpan):
            with mistakes.noted(), located(self.file.locate(("chuck", "temperatures"))):
                for temperature in self.temperatures:
                    roles["chuck"].options.require_within(temperature)
        if settings.vna.power is not None and "vna" in roles and self._has_read("limits"):
            with mistakes.noted(), located(self.file.locate(("vna", "power"))):
                check_rf_power(settings.vna.power, min(settings.limits.rf_power, roles["vna"].options.max_power))


def _bias_paths_despite_mistakes(path: Path) -> dict[str, BiasPath] | None:
    """The SMUs of a bench file that has a mistake. One whose own table has it is taken to have no ratings."""
    with suppress(InputError):
        bench = read_bench(path, as_far_as_possible=True)
        if all(map(declared, bench.unreadable)):  # or the mistake may be in the name of an SMU's table
            return dict.fromkeys(bench.unreadable, BiasPath()) | bench.bias_paths
    return None


def _label(sequence: Sequence[...], given: object, parameters: dict[str, Any], locate: Locate) -> str | None:
    """A step's label. If its sequence has a parameter of that name, it is put among the `parameters` too."""
    if given is None:
        return None
    if sequence.takes("label"):
        parameters["label"] = given
    elif not isinstance(given, str):
        raise InputError(f'{locate(("label",))}: it must be text, as in label = "before"')
    return str(given)
