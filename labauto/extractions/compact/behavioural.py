"""labauto's Angelov model as behavioural sources, for an ngspice that cannot load compiled Verilog-A.

The equations stand only in angelov.va. That file keeps to a few plain forms of statement, which are read here.
"""

import re
from collections.abc import Mapping

from labauto.formats.models.formula import Formula
from labauto.formats.models.netlist import AMBIENT, Netlist, Parameter

from .recipe import RECIPES

ANGELOV = RECIPES / "angelov.va"

_PARAMETER = re.compile(r"parameter real (\w+) = ([-+.\de]+)")
_ASSIGNMENT = re.compile(r"(\w+) = (.+)")
_LAG = re.compile(r"I\((\w+)\) <\+ V\(\1\) - (.+) \+ ddt\((.+) \* V\(\1\)\)")
_FLOW = re.compile(r"I\((\w+),(\w+)\) <\+ (.*?)(?:(?: \+ )?ddt\((.+)\))?")


def angelov_netlist(card: Mapping[str, float]) -> Netlist:
    """The model with the pins g, d and s. Each of its parameters may be set, and has the card's value by default."""
    source = re.sub(r"//.*", "", ANGELOV.read_text(encoding="utf-8"))
    declarations, _, body = source.partition("analog begin")
    values = {name: float(default) for name, default in _PARAMETER.findall(declarations)}
    values |= card
    netlist = Netlist([Parameter(name, value, "", "") for name, value in values.items()])

    def formula(text: str | None) -> Formula:
        in_braces = re.sub(
            r"\w+", lambda word: f"{{{word[0]}}}" if word[0] in netlist.variables else word[0], text or "0.0"
        )
        return Formula(in_braces.replace("$temperature", AMBIENT.text))

    for written in body.split(";")[:-1]:
        statement = " ".join(written.split())
        assignment = _ASSIGNMENT.fullmatch(statement)
        lag = _LAG.fullmatch(statement)
        flow = _FLOW.fullmatch(statement)
        if assignment:
            netlist.variables[assignment[1]] = formula(assignment[2])
        elif lag:
            netlist.lags[lag[1]] = (formula(lag[2]), formula(lag[3]))
        elif flow:
            netlist.flows[f"flow{len(netlist.flows)}"] = (flow[1], flow[2], formula(flow[3]), formula(flow[4]))
        else:
            raise ValueError(f"{ANGELOV.name} has a statement that cannot be written for ngspice: {statement}")
    return netlist
