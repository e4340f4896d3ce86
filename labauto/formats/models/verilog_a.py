"""A netlist as a Verilog-A module.

It keeps to what compact models use: no arrays, loops, tables or delays, and no `ddt` under a condition.
"""

from collections.abc import Iterable, Iterator
from math import inf, pi
from pathlib import Path

from labauto.circuits.noise import BOLTZMANN
from labauto.errors import InputError
from labauto.formats.text import comment_lines, write_text

from .formula import Formula
from .netlist import AMBIENT, Element, Netlist, Noise, Value, folded, require_name

_RESERVED = """
    above abs absdelay absdelta abstol ac_stim access acos acosh aliasparam always analog analysis and asin asinh assert
    assign atan atan2 atanh automatic begin branch buf bufif0 bufif1 case casex casez ceil cell cmos config connect
    connectmodule connectrules continuous cos cosh cross ddt ddt_nature ddx deassign default defparam design disable
    discipline discrete domain driver_update edge else end endcase endconfig endconnectrules enddiscipline endfunction
    endgenerate endmodule endnature endparamset endprimitive endspecify endtable endtask event exclude exp final_step
    flicker_noise floor flow for force forever fork from function generate genvar ground highz0 highz1 hypot idt
    idt_nature idtmod if ifnone incdir include inf initial initial_step inout input instance integer join laplace_nd
    laplace_np laplace_zd laplace_zp large last_crossing liblist library limexp ln localparam log macromodule max medium
    merged min module nand nature negedge net_resolution nmos noise_table noise_table_log nor noshowcancelled not notif0
    notif1 or output parameter paramset pmos posedge potential pow primitive pull0 pull1 pulldown pullup
    pulsestyle_ondetect pulsestyle_onevent rcmos real realtime reg release repeat resolveto rnmos rpmos rtran rtranif0
    rtranif1 scalared showcancelled signed sin sinh slew small specify specparam split sqrt string strong0 strong1
    supply0 supply1 table tan tanh task time timer tran tranif0 tranif1 transition tri tri0 tri1 triand trior trireg
    units unsigned use uwire vectored wait wand weak0 weak1 while white_noise wire wor wreal xnor xor zi_nd zi_np zi_zd
    zi_zp
    electrical voltage current magnetic thermal kinematic kinematic_v rotational rotational_omega logic ddiscrete
    Current Charge Voltage Flux Magneto_Motive_Force Temperature Power Position Velocity Acceleration Impulse Force
    Angle Angular_Velocity Angular_Acceleration Angular_Force I Q V Phi MMF Temp Pwr Pos Vel Acc Imp F Theta Omega Alpha
    Tau
"""
"""The language's keywords, then the names that disciplines.vams takes."""


def write_verilog_a(netlist: Netlist, path: Path, name: str, notes: Iterable[str]) -> None:
    """Write the module, with the `notes` as its heading."""
    require_name(name, "module")
    if name in _RESERVED.split():
        raise InputError(f"'{name}' cannot name a module, for Verilog-A reserves it; use another, such as {name}_fet")
    module = _Module(netlist)
    lines = [*comment_lines("//", notes), "", '`include "disciplines.vams"', ""]
    lines.append(f"module {name}({', '.join(netlist.pins)});")
    lines += _indented(module.declarations(), 1)
    lines += ["", "  analog begin", *_indented(module.body(), 2), "  end", "endmodule", ""]
    write_text(path, "\n".join(lines))


class _Module:
    def __init__(self, netlist: Netlist) -> None:
        self._netlist = netlist
        self._names = {variable: variable for variable in netlist.variables} | {"ambient": "$temperature"}

    def declarations(self) -> Iterator[str]:
        """Each element has a branch of its own, since an inductor and a resistor may lie between the same two nodes."""
        netlist = self._netlist
        nodes = list(netlist.pins)
        for element in netlist.elements:
            nodes += [element.a, element.b]
        nodes += [*netlist.lags, *netlist.readings]
        nodes += [f"noise_{noise.name}" for noise in netlist.noises if noise.corner < inf]
        yield f"inout {', '.join(netlist.pins)};"
        yield f"electrical {', '.join(dict.fromkeys(nodes))};"
        for element in netlist.elements:
            yield f"branch ({element.a}, {element.b}) {element.name};"
        for parameter in netlist.parameters:
            default = self._spelled(parameter.default)
            yield f'(* type="instance" *) parameter real {parameter.name} = {default} from {parameter.allowed};'
        if netlist.variables:
            yield f"real {', '.join(netlist.variables)};"

    def body(self) -> Iterator[str]:
        netlist = self._netlist
        for variable, formula in netlist.variables.items():
            yield f"{variable} = {self._spelled(formula)};"
        for check in netlist.checks:
            yield f"if ({self._spelled(check.excess)} > 0.0)"
            yield f'  $warning("{check.message}");'
        for element in netlist.elements:
            yield from self._element(element)
        for node, (target, tau) in netlist.lags.items():
            yield f"I({node}) <+ V({node}) + ddt({self._factor(tau)}*V({node})) - ({self._spelled(target)});"
        for node, reading in netlist.readings.items():
            yield f"I({node}) <+ V({node}) - ({self._spelled(reading)});"
        for a, b, current, charge in netlist.flows.values():
            yield f"I({_branch(a, b)}) <+ {self._spelled(current)};"
            if charge:
                yield f"I({_branch(a, b)}) <+ ddt({self._spelled(charge)});"
        for noise in netlist.noises:
            yield from self._noise(noise)

    def _element(self, element: Element) -> Iterator[str]:
        name = element.name
        value = self._factor(element.value)
        if name[0] == "R":
            thermal = self._spelled(4 * BOLTZMANN * AMBIENT / element.value)
            yield f"I({name}) <+ V({name})/{value};"
            yield f'I({name}) <+ white_noise({thermal}, "{name}");'
        elif name[0] == "C":
            yield f"I({name}) <+ ddt({value}*V({name}));"
        elif name[0] == "L":
            yield f"V({name}) <+ ddt({value}*I({name}));"
        else:
            yield f"I({name}) <+ {value}*V({','.join(element.control or [name])});"

    def _noise(self, noise: Noise) -> Iterator[str]:
        density = self._spelled(noise.density * AMBIENT if noise.per_kelvin else noise.density)
        source = f'white_noise({density}, "{noise.name}")'
        if noise.exponent:
            source = f'flicker_noise({density}, {self._spelled(noise.exponent)}, "{noise.name}")'
        if noise.corner < inf:
            node = f"noise_{noise.name}"
            tau = self._spelled(1 / (2 * pi * noise.corner))
            # OpenVAF drops the ddt of a node that nothing but noise drives, so a trace of the signal drives it too.
            yield f"I({node}) <+ V({node}) + ddt({tau}*V({node})) - 1e-30*V({_branch(noise.a, noise.b)});"
            yield f"I({node}) <+ {source};"
            source = f"V({node})"
        yield f"I({_branch(noise.a, noise.b)}) <+ {source};"

    def _spelled(self, value: Value) -> str:
        return Formula.of(value).written(self._names)

    def _factor(self, value: Value) -> str:
        return Formula.of(value).enclosed().written(self._names)


def _branch(a: str, b: str) -> str:
    """SPICE calls the ground 0, and Verilog-A leaves it out."""
    return a if b == "0" else f"{a},{b}"


def _indented(statements: Iterable[str], depth: int) -> list[str]:
    """A long statement is folded, unless it has a text, which must stay on one line."""
    lines = []
    for statement in statements:
        if "$warning" in statement:
            lines.append("  " * depth + statement)
        else:
            lines += folded(statement, "  " * depth, "  " * (depth + 2))
    return lines
