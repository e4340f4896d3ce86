"""Model cards as ngspice and VACASK read them."""

import re
from pathlib import Path
from textwrap import wrap

from labauto.circuit_simulators import vacask
from labauto.errors import InputError
from labauto.formats.documents import parse_json
from labauto.formats.measurements.mdm_text import spice_number
from labauto.formats.text import comment_lines, read_text, write_text

from . import subcircuits
from .module import Module, locate
from .result import CompactModel
from .wiring import assignments

NAME = "fitted"
_OF_THE_SIMULATOR = ("level", "version", "selft")
_MODEL = re.compile(r"(?i)^\.?model\s+(\S+)\s+([^\s(]+)(.*)")
_ASSIGNMENT = re.compile(r"""([^\s=(),]+)\s*=\s*(\{[^}]*\}|'[^']*'|"[^"]*"|[^\s(),]+)""")
_P_TYPES = ("pmos", "pnp")
_TERMINALS = {
    "bipolar": {"gate": "base", "drain": "collector", "source": "emitter", "bulk": "substrate"},
    "diode": {"drain": "anode", "source": "cathode"},
}


def write_ngspice_card(model: CompactModel, path: Path, name: str = NAME, device: str | None = None) -> Path:
    """Write the `.model`, and the whole `device` as a subcircuit where that is asked for or the card is not enough."""
    definition = model.definition
    card = {key: value for key, value in model.parameters.items() if key not in definition.not_in_ngspice}
    notes = _notes(model)
    device = device or _needed_device(model, name)
    if device:
        notes.append(_about(model, device))
    if definition.device == "bipolar" and card.get("rth"):
        notes.append(f"Use that one: in ngspice, a plain instance of {name} does not heat itself as it should.")
    if definition.ngspice is None and not subcircuits.is_behavioural(definition):
        notes.append(f"ngspice loads this model with pre_osdi, once OpenVAF has compiled {Path(definition.model).name}")
    lines = [f".model {name} {definition.ngspice or definition.module}"]
    lines += [f"+ {each}" for each in assignments(card, definition.integers)]
    if device:
        lines += subcircuits.for_ngspice(model, name, device)
    return write_text(path, "\n".join([*comment_lines("*", notes), *lines, ""]))


def write_vacask_card(
    model: CompactModel, path: Path, name: str = NAME, device: str | None = None, source: str | None = None
) -> Path:
    """As `write_ngspice_card`. `source` is where the card is to find the model, if not where the fit did."""
    definition = model.definition
    file = source or locate(definition.model)
    # VACASK compiles a .va file itself, so the card does not rest on labauto's cache.
    lines = [vacask.load(file if isinstance(file, str) else file.as_posix()), f"model {name} {definition.module} ("]
    lines += [f"  {each}" for each in assignments(model.parameters, definition.integers)]
    lines.append(")")
    notes = _notes(model)
    device = device or _needed_device(model, name)
    if device:
        notes.append(_about(model, device))
        lines += subcircuits.for_vacask(model, name, device)
    return write_text(path, "\n".join([*comment_lines("//", notes), *lines, ""]))


def _needed_device(model: CompactModel, name: str) -> str | None:
    """The name of a subcircuit, if the device has a shell, or needs more of ngspice than a plain instance."""
    definition = model.definition
    has_shell = any(device.shell for device in model.devices)
    if has_shell or subcircuits.is_behavioural(definition) or definition.device == "bipolar":
        return f"{name}_device"
    return None


def _about(model: CompactModel, device: str) -> str:
    pins = {"fet": "gate, drain, source", "bipolar": "base, collector, emitter", "diode": "anode, cathode"}
    return f"The whole device, as it was fitted, is the subcircuit {device} ({pins[model.definition.device]})."


def _notes(model: CompactModel) -> list[str]:
    notes = ["From SIMULATED data"] if model.simulated else []
    words = _TERMINALS.get(model.definition.device, {})
    terminals = ", ".join(words.get(role, role) for role in model.definition.roles)
    notes.append(f"{model.definition.module}, with the terminals {terminals}. It was fitted to:")
    for device in model.devices:
        instance = " ".join(f"{name}={value:g}" for name, value in device.instance.items())
        notes.append(f"  {device.label}  {instance}".rstrip())
    notes.append(", ".join(f"{name} {value:.3g}" for name, value in model.errors.items()))
    for warning in model.warnings:
        notes += wrap(f"Warning: {warning}", 110, subsequent_indent="  ")
    return notes


def read_card(path: Path, module: Module, warnings: list[str]) -> dict[str, float]:
    """The parameters of a SPICE `.model`, of a VACASK `model`, or of labauto's model file or JSON."""
    text = read_text(path)
    written = _of_json(path, text) if text.lstrip().startswith("{") else _of_netlist(path, text)
    card = {}
    foreign = []
    for name, value in written.items():
        own = module.find(name)
        if own:
            card[own] = value
        else:
            foreign.append(name)
    if not card:
        raise InputError(f"{path} has no parameter of {module.name}; give a card of that model")
    if foreign:
        warnings.append(f"{path}: {module.name} has no {', '.join(foreign)}, so the card is taken without")
    return card


def _of_json(path: Path, text: str) -> dict[str, float]:
    parameters = parse_json(text, str(path)).get("parameters")
    if not isinstance(parameters, dict) or not all(isinstance(value, int | float) for value in parameters.values()):
        raise InputError(f"{path} is no compact model; give what `labauto extract compact --save` wrote, or a card")
    return {name: float(value) for name, value in parameters.items()}


def _of_netlist(path: Path, text: str) -> dict[str, float]:
    models = [found for found in map(_MODEL.match, _statements(text)) if found and "=" in found[3]]
    if len(models) != 1:
        names = ", ".join(found[1] for found in models[:5]) or "none"
        raise InputError(f"{path} must have one .model with parameters, and it has {names}; copy one into its own file")
    [model] = models
    values = {"type": -1.0} if model[2].lower() in _P_TYPES else {}
    for name, written in _ASSIGNMENT.findall(model[3]):
        if name.lower() in _OF_THE_SIMULATOR:
            continue
        plain = written.strip("{}'\" ")
        if not model[0].startswith("."):  # in VACASK, M is mega
            plain = re.sub("M$", "meg", plain)
        number = spice_number(plain)
        if number is None:
            raise InputError(f"{path}: {name} = {written} is no plain number; write its value in its place")
        values[name] = number
    rest = _ASSIGNMENT.sub("", model[3]).strip("(), \t")
    if rest:
        raise InputError(f"{path}: '{rest[:40]}' is not NAME=VALUE; correct it, or write a plain number in its place")
    return values


def _statements(text: str) -> list[str]:
    """The lines without their comments. One goes on after a `+`, a `\\` or an open bracket."""
    statements = [""]
    for written in re.sub(r"(?s)/\*.*?\*/", "", text).splitlines():
        line = re.split(r";|//|(?:^|\s)\$", written)[0].strip()
        if not line or line.startswith("*"):
            continue
        last = statements[-1]
        is_open = _MODEL.match(last) and last.count("(") > last.count(")")
        if line.startswith("+") or last.endswith("\\") or is_open:
            statements[-1] = last.removesuffix("\\") + " " + line.removeprefix("+")
        else:
            statements.append(line)
    return statements
