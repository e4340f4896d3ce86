"""A compact model as a device in a netlist: what its terminals are, and how it takes its size."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from math import isfinite

from labauto.errors import InputError, suggest

from .expressions import Expression, evaluate
from .module import Module
from .recipe import Kind
from .specimens import Size

Card = Mapping[str, float]
"""The values of a model's parameters."""

_WORDS = {
    "gate": ("gate", "base"),
    "drain": ("drain", "collector", "anode"),
    "source": ("source", "emitter", "cathode"),
    "bulk": ("bulk", "body", "substrate"),
    "thermal": ("thermal", "open"),
    "ground": ("ground",),
}
_ROLE_OF = {word: role for role, words in _WORDS.items() for word in words}
"""As in a `Point`, a base counts as the gate, and a collector or an anode as the drain."""
_LETTERS: dict[Kind, dict[str, str]] = {
    "fet": {"d": "drain", "g": "gate", "s": "source", "b": "bulk", "e": "bulk", "sub": "bulk"},
    "bipolar": {"c": "drain", "b": "gate", "e": "source", "s": "bulk", "sub": "bulk"},
}
_THERMAL_NAMES = ("t", "dt", "th", "temp", "tnode", "tj")


@dataclass(frozen=True)
class Wiring:
    module: Module
    roles: Sequence[str]
    """Of each terminal: gate, drain, source, bulk, thermal or ground."""
    sizes: Mapping[str, Expression]
    """The parameters that take a device's size, each with its arithmetic."""

    def device(self, size: Size, card: Card, nodes: Mapping[str, str]) -> list[str]:
        """The lines of a VACASK netlist for the model `fitted`, and one device `dut` of it.

        `nodes` has the node of each role. One that it lacks is grounded, but a thermal terminal is left open.
        """
        of_size = self.size_parameters(size)
        own = {name: value for name, value in of_size.items() if name in self.module.of_instance}
        shared = {name: value for name, value in of_size.items() if name not in own}
        pins = []
        for number, role in enumerate(self.roles):
            pins.append(nodes.get(role, f"open{number}" if role == "thermal" else "0"))
        return [
            self.module.load,
            f"model fitted {self.module.name} {self.assignments({**card, **shared})}",
            f"dut ({' '.join(pins)}) fitted {self.assignments(own)}",
        ]

    def size_parameters(self, size: Size) -> dict[str, float]:
        """Those that are known of this size. The others keep the model's defaults."""
        values = {name: evaluate(text, size.figures, f"sizes.{name}") for name, text in self.sizes.items()}
        return {name: float(value) for name, value in values.items() if isfinite(value)}

    def assignments(self, card: Card) -> str:
        return " ".join(assignments(card, self.module.integers))


def assignments(card: Card, integers: Iterable[str]) -> list[str]:
    """Each `name=value`, with all its digits."""
    whole = set(integers)
    return [f"{name}={round(value) if name in whole else float(value)!r}" for name, value in card.items()]


def kind_of(module: Module, words: Sequence[str]) -> Kind:
    """The kind of device, by what the user calls its terminals, or else by the module's own names."""
    names = {name.lower() for name in words or module.terminals}
    if names & {"g", "gate"}:
        return "fet"
    if "base" in names or {"c", "b", "e"} <= names:
        return "bipolar"
    electrical = [name for name in module.terminals if not _is_thermal(module, name)]
    return "diode" if len(electrical) == 2 or "anode" in names else "fet"


def roles_of(module: Module, words: Sequence[str], kind: Kind) -> list[str]:
    """The role of each terminal, from the user's words or else from its name."""
    listed = ", ".join(module.terminals)
    remedy = "say what each is, as in --terminals drain,gate,source,bulk,thermal"
    if words and len(words) != len(module.terminals):
        raise InputError(f"{module.name} has the terminals {listed}, and {len(words)} are named; {remedy}")
    roles = []
    for word in words:
        if word.lower() not in _ROLE_OF:
            raise InputError(f"'{word}' is no kind of terminal; {suggest(word, _ROLE_OF)}")
        roles.append(_ROLE_OF[word.lower()])
    roles = roles or _by_their_names(module, kind)
    needed = ["drain", "source"] if kind == "diode" else ["drain", "gate", "source"]
    if "" in roles or any(roles.count(role) != 1 for role in needed):
        raise InputError(f"it is not clear what the terminals {listed} of {module.name} are; {remedy}")
    return roles


def _by_their_names(module: Module, kind: Kind) -> list[str]:
    in_a_diode = iter(["drain", "source"])
    roles = []
    for name in module.terminals:
        if _is_thermal(module, name):
            roles.append("thermal")
        elif name.lower() in _ROLE_OF:
            roles.append(_ROLE_OF[name.lower()])
        elif kind == "diode":
            roles.append(next(in_a_diode, ""))
        else:
            roles.append(_LETTERS[kind].get(name.lower(), ""))
    return roles


def _is_thermal(module: Module, terminal: str) -> bool:
    return module.terminals[terminal] == "thermal" or terminal.lower() in _THERMAL_NAMES
