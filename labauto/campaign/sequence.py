"""Sequences: plain functions that name the roles they need, and whose keyword parameters are validated."""

import inspect
from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from typing import Annotated, Any, Generic, Literal, ParamSpec, get_type_hints, overload

from pydantic import Field, PydanticUserError, TypeAdapter, create_model

from labauto import plugins
from labauto.analysis.marks import MARKS, Extract
from labauto.bench.role import declared
from labauto.device import KINDS, DeviceKind
from labauto.docstrings import arguments, own_doc
from labauto.errors import InputError, nearest, suggest
from labauto.formats.python_file import import_file
from labauto.settings import Locate, Table
from labauto.structure import Structure

P = ParamSpec("P")

Judge = Callable[[list[dict[str, float]], dict[str, Any]], list[str | None]]
"""From each device's results and the step's parameters: for each device, why it is rejected, or None."""
Precheck = Callable[[dict[str, Structure], dict[str, Any]], None]
"""From the campaign's structures by name and the step's parameters: raises `InputError` if they do not fit."""
Calibrates = Callable[[dict[str, Any]], bool]
"""From the step's parameters: whether it makes a calibration that needs none in the analyser."""
Results = Mapping[str, str] | Callable[[dict[str, Any]], Mapping[str, str]]
"""The unit of each result that a sequence may give, by its name; or a function of the step's parameters for that."""
Kinds = tuple[DeviceKind, ...] | Literal["all"]

_FOR_A_FET = {"bias", "pulses", "rf", "chuck_watch"}


class Sequence(Generic[P]):
    """A measurement. Called directly, as from another sequence, it is the plain function."""

    def __init__(
        self,
        function: Callable[P, None],
        stress: bool,
        once: bool,
        judge: Judge | None,
        check: Precheck | None,
        extract: Extract,
        calibrates: Calibrates | None,
        kinds: Kinds | None,
        reads_out: bool,
        results: Results | None = None,
    ) -> None:
        self.function = function
        self.name = function.__name__
        self.__doc__ = function.__doc__
        self.stress = stress
        self.once = once
        self.judge = judge
        self.check = check
        self.extract = extract
        self.calibrates = calibrates
        self.reads_out = reads_out
        if results is None and function.__module__.startswith("labauto."):
            results = {}  # each of ours that can be a readout, and gives any, says so
        self._results = results
        if extract not in MARKS:
            raise InputError(f"the sequence {self.name} has extract={extract!r}; give 'all', 'dc' or 'none'")
        if inspect.isgeneratorfunction(function) or inspect.iscoroutinefunction(function):
            raise InputError(f"the sequence {self.name} must be a plain function, without `yield` or `async`")
        parameters = inspect.signature(function).parameters.values()
        self.roles = [p.name for p in parameters if p.kind is not p.KEYWORD_ONLY]
        self.optional_roles = {p.name for p in parameters if p.kind is not p.KEYWORD_ONLY and p.default is None}
        self.kinds: tuple[DeviceKind, ...] = KINDS
        if kinds is None and _FOR_A_FET & set(self.roles):
            self.kinds = ("fet",)
        elif kinds is not None and kinds != "all":
            self.kinds = kinds
        if not self.kinds or not set(self.kinds) <= set(KINDS):
            raise InputError(f"the sequence {self.name} has kinds={kinds!r}; give 'all', or a tuple out of {KINDS}")
        for name in self.roles:
            role = declared(name)
            if role and role.guard and not role.of_power_bench:  # for those, it depends on the bench
                raise InputError(f"the sequence {self.name} asks for `{name}`, which is under guard; {role.guard}")
        if {"bias", "probes"} <= set(self.roles):
            raise InputError(f"the sequence {self.name} asks for `bias` and `probes`, which never move under bias")
        try:
            types = get_type_hints(function, include_extras=True)
            meanings = arguments(own_doc(function))
            settable = [p for p in parameters if p.kind is p.KEYWORD_ONLY]
            fields: dict[str, Any] = {p.name: _field(p, types.get(p.name, Any), meanings.get(p.name)) for p in settable}
            self._parameters = create_model(self.name, __base__=Table, **fields)
        except (NameError, PydanticUserError, ValueError) as error:
            raise InputError(f"the sequence {self.name} has a parameter that cannot be validated: {error}") from error

    def __call__(self, *args: P.args, **kwargs: P.kwargs) -> None:
        self.function(*args, **kwargs)

    @property
    def parameters(self) -> type[Table]:
        """What a campaign may set, as the keys of a table."""
        return self._parameters

    def results(self, parameters: dict[str, Any]) -> Mapping[str, str] | None:
        """The unit of each result that it may give as a readout with these parameters. None if it does not say."""
        if callable(self._results):
            return self._results(parameters)
        return self._results

    def takes(self, parameter: str) -> bool:
        return parameter in self._parameters.model_fields

    def validate(self, given: Mapping[str, Any], locate: Locate, in_file: bool) -> dict[str, Any]:
        """The keyword parameters in SI units, defaults included."""
        return dict(self._parameters.read(given, locate, in_file))


@overload
def sequence(function: Callable[P, None], /) -> Sequence[P]: ...
@overload
def sequence(
    *,
    stress: bool = False,
    once: bool = False,
    judge: Judge | None = None,
    check: Precheck | None = None,
    extract: Extract | None = None,
    calibrates: Calibrates | None = None,
    kinds: Kinds | None = None,
    reads_out: bool = False,
    results: Results | None = None,
) -> Callable[[Callable[P, None]], Sequence[P]]: ...
def sequence(
    function: Any = None,
    /,
    *,
    stress: bool = False,
    once: bool = False,
    judge: Judge | None = None,
    check: Precheck | None = None,
    extract: Extract | None = None,
    calibrates: Calibrates | None = None,
    kinds: Kinds | None = None,
    reads_out: bool = False,
    results: Results | None = None,
) -> Any:
    """Make a function a sequence: a measurement that a campaign or a `Station` can run.

        @sequence
        def ron(run: Run, bias: Bias, *, vgs: Volts = "0 V") -> None:
            point = bias.apply(vgs, 0.05)
            run.log(point)
            run.result("ron", point.vds / point.ids, "ohm")

    Its positional parameters name what it gets: `run`, `bias`, `vna`, `probes`, or another table of the bench file.
    Those after `*` are what a campaign may set. One that is called `vgs` or `vds`, or ends in `_vgs` or `_vds`, is
    checked against the limits before any instrument is touched; with `rf`, so is `drive` at each `frequency`.

    A `stress` changes the device, so it is never started again after a fault. What is done `once` is remembered for
    each device, across campaigns. With a `judge`, every device gets this step before any gets the next, and those of
    each name are then judged together. A `check` runs when the campaign file is read.

    `extract` says which extractions may take its points for the transistor's own curves and S-parameters: "all", only
    "dc" as for a check or a search, or "none" as under RF drive. That is "none" for a stress, and else "all".

    Where a step `calibrates`, the campaign's sweep may reach beyond the analyser's own calibration.

    `kinds` are the kinds of device that it can measure, or "all". One that takes `bias` is for a FET unless it says
    otherwise. One that `reads_out` has the parameter `readouts`, which holds the steps that `run.read_out` runs.
    Its `check` finds the names and units of their figures among the parameters, as `figures`. That is None unless each
    readout says which `results` it may give, as in `results={"ron": "ohm"}`.

    `labauto sequences` shows the docstring of an installed sequence. Give each parameter a line under `Args:` there.
    """
    if extract is None:
        extract = "none" if stress else "all"
    make = partial(
        Sequence,
        stress=stress,
        once=once,
        judge=judge,
        check=check,
        extract=extract,
        calibrates=calibrates,
        kinds=kinds,
        reads_out=reads_out,
        results=results,
    )
    return make if function is None else make(function)


def _field(parameter: inspect.Parameter, kind: Any, meaning: str | None) -> tuple[Any, Any]:
    if meaning:
        kind = Annotated[kind, Field(description=meaning)]
    if parameter.default is parameter.empty:
        return kind, ...
    if parameter.default is None:
        return kind, None
    return kind, TypeAdapter(kind).validate_python(parameter.default)


def find_sequence(name: str, folder: Path, where: str) -> tuple[Sequence[...], Path | None]:
    """An installed sequence by its name, or a user's own as `file.py:name`, with that file."""
    file, _, function = name.rpartition(":")
    if name.endswith(".py"):
        file = name
        function = Path(name).stem
    elif not file:
        installed = plugins.installed("sequence")
        if name.lower() in installed:
            return plugins.load("sequence", name, where), None
        file = f"{name}.py"
        if not (folder / file).is_file():
            remedy = suggest(name, installed)
            if not nearest(name, installed):
                remedy += f'; or name one of your own with its file, as in "mine.py:{name}"'
            raise InputError(f"{where}: there is no sequence '{name}'; {remedy}")
    path = folder / file
    if not path.is_file() and (folder / f"{file}.py").is_file():
        raise InputError(f'{where}: give the whole name of the file, as in "{file}.py:{function}"')
    found = {key: value for key, value in import_file(path, where).items() if isinstance(value, Sequence)}
    if function not in found:
        remedy = suggest(function, found) if found else "put @sequence above the function"
        raise InputError(f"{where}: {path} has no sequence '{function}'; {remedy}")
    return found[function], path
