"""A fitted model as a whole device: one instance of its card, of the measured size and inside its shell.

The pins are the gate, the drain and the source; or the base, the collector and the emitter; or the anode and the
cathode. A bulk is tied to the source.
"""

import re
from collections.abc import Mapping

from labauto.formats.models.netlist import Netlist, Parameter
from labauto.formats.models.spice import subcircuit_lines

from .behavioural import angelov_netlist
from .result import CompactModel, Definition, Fitted
from .shell import RESISTANCES, Shell
from .wiring import assignments

_NGSPICE_LETTERS = {"nmos": "M", "pmos": "M", "npn": "Q", "pnp": "Q", "d": "D"}
_NGSPICE_LETTERS |= {"njf": "J", "pjf": "J", "nmf": "Z", "pmf": "Z"}
_VACASK_MODULES = {"R": "resistor", "L": "inductor", "C": "capacitor"}


class Surroundings(Netlist):
    """The elements of a shell, between the pins g, d and s and the `inner` node of each of the model's roles."""

    def __init__(self, shell: Shell | None) -> None:
        super().__init__()
        shell = shell or Shell({})
        elements = shell.elements
        outside, self.warnings = self._shell(elements | dict.fromkeys(RESISTANCES.values(), 0.0), shell.topology)
        self.inner = {"bulk": outside[2], "ground": "0"}  # the bulk's current does not pass through Rs
        for (role, name), node in zip(RESISTANCES.items(), outside, strict=True):
            self.inner[role] = self._series(name, node, elements[name])

    def in_vacask(self) -> tuple[list[str], list[str]]:
        """The lines that load the models of R, L and C, and those of the elements."""
        models = []
        for module in _VACASK_MODULES.values():
            models += [f'load "{module}.osdi"', f"model shell_{module} {module}"]
        lines = []
        for name, a, b, value, _ in self.elements:
            lines.append(f"{name} ({a} {b}) shell_{_VACASK_MODULES[name[0]]} {name[0].lower()}={float(value)!r}")
        return models, lines

    def nodes_of(self, definition: Definition) -> str:
        """In the order of the model's terminals. A thermal one is left open."""
        return " ".join(self.inner.get(role, f"open{i}") for i, role in enumerate(definition.roles))


def is_behavioural(definition: Definition) -> bool:
    """Whether ngspice gets the model as behavioural sources."""
    return definition.model == "angelov"


def pins_of(definition: Definition) -> list[str]:
    return ["d", "s"] if definition.device == "diode" else ["g", "d", "s"]


def main_device(model: CompactModel) -> Fitted:
    """The widest one, nearest room temperature."""
    return max(model.devices, key=lambda each: (each.size.width or 0, -abs(each.temperature - 300)))


def named_devices(model: CompactModel, name: str) -> dict[str, Fitted]:
    """The main device under `name`, and each other size that has a shell under that name with its size."""
    main = main_device(model)
    named = {name: main}
    for device in sorted(model.devices, key=lambda each: abs(each.temperature - main.temperature)):
        if device.shell and device.size != main.size:
            named.setdefault(f"{name}_{re.sub(r'[^0-9A-Za-z]', '_', str(device.size))}", device)
    return named


def for_ngspice(model: CompactModel, card: str, name: str) -> list[str]:
    """The subcircuits of the `.model` named `card`. Their parameters are those of the size."""
    definition = model.definition
    lines = []
    if is_behavioural(definition):
        lines.append(f"* {name}_core has the equations and its own copy of the card, so that any ngspice runs it.")
        lines += subcircuit_lines(angelov_netlist(model.parameters), f"{name}_core")
    for own_name, device in named_devices(model, name).items():
        netlist = Surroundings(device.shell)
        netlist.pins = pins_of(definition)
        netlist.parameters = [Parameter(key, value, "", "") for key, value in device.instance.items()]
        size = [f"{key}={{{key}}}" for key in device.instance]
        instance = " ".join([_ngspice_instance(definition, netlist, card, f"{name}_core"), *size])
        lines += [f"* {device.label}", *(f"* Warning: {warning}" for warning in netlist.warnings)]
        devices = [instance]
        if (
            definition.device == "bipolar"
            and "level=9" in (definition.ngspice or "").split()
            and model.parameters.get("rth")
        ):
            devices = _heated_vbic(model.parameters, card, size)
        lines += subcircuit_lines(netlist, own_name, devices)
    return lines


def _heated_vbic(parameters: Mapping[str, float], card: str, size: list[str]) -> list[str]:
    """The rise is given from outside. By itself, ngspice 39 gets the power in a pnp wrong, and converges less often."""
    return [
        "Vbase g base 0",
        "Vcollector d collector 0",
        " ".join([f"Qdevice collector base s s heat {card}", *size]),
        "Bpower 0 rise I = V(d,s)*I(Vcollector) + V(g,s)*I(Vbase)",
        f"Rth rise 0 {parameters['rth']!r}",
        f"Cth rise 0 {parameters.get('cth', 0.0)!r}",
        "Bheat heat 0 V = min(max(V(rise), 0), 500)",
    ]


def _ngspice_instance(definition: Definition, around: Surroundings, card: str, core: str) -> str:
    if is_behavioural(definition):
        return f"Xdevice {' '.join(around.inner[role] for role in RESISTANCES)} {core}"
    nodes = around.nodes_of(definition)
    if definition.module.startswith("vbic") and "thermal" not in definition.roles:
        nodes += " heat"  # without this fifth node, ngspice's VBIC does not heat itself
    letter = _NGSPICE_LETTERS.get((definition.ngspice or "osdi").split()[0].lower(), "N")
    return f"{letter}device {nodes} {card}"


def for_vacask(model: CompactModel, card: str, name: str) -> list[str]:
    """The subcircuits of the model named `card`."""
    lines = Surroundings(None).in_vacask()[0]
    for own_name, device in named_devices(model, name).items():
        around = Surroundings(device.shell)
        lines += [f"// {device.label}", f"subckt {own_name} ({' '.join(pins_of(model.definition))})"]
        body = _parameters(device.instance) + around.in_vacask()[1]
        size = [f"{key}={key}" for key in device.instance]
        body.append(" ".join([f"device ({around.nodes_of(model.definition)}) {card}", *size]))
        lines += [*(f"  {line}" for line in body), "ends"]
    return lines


def _parameters(instance: Mapping[str, float]) -> list[str]:
    return [f"parameters {each}" for each in assignments(instance, ())]
