"""IC-CAP's MDM: a header that says which terminal each variable belongs to, then one block for each curve.

A bipolar transistor reads as a FET would: its base is the gate, its collector the drain and its emitter the source.
"""

import re
from collections import defaultdict
from dataclasses import replace
from pathlib import Path
from urllib.parse import unquote

import numpy as np

from labauto.device import QUANTITIES
from labauto.errors import InputError
from labauto.formats.given import Given
from labauto.formats.tables.cells import cell_number
from labauto.formats.tables.headings import Unit
from labauto.formats.understanding import Understanding
from labauto.readings import KIND, Flag
from labauto.units import ZERO_CELSIUS

from .arrays import Columns
from .blocks import Block, Contents, swept
from .mdm_terminals import Wiring, two_terminal_curve, wiring_of, with_others_renamed
from .mdm_text import GROUND, Curve, Header, Variable, spice_number, split_mdm
from .own_layout import BIAS, remarks, stated
from .points import AT_LIMIT, FLAGS, is_transistor
from .renaming import with_given_headings
from .variables import IDENTITY, Value, electrical_unit, terminals, variable_key

SUFFIXES = (".mdm",)
SIZE_LABEL = "size_label"
"""The condition with a size that has no unit, such as an emitter's. It only tells devices apart."""
_GEOMETRY = {"w": "width", "l": "gate_length", "nf": "fingers"}
_JUNCTIONS = {"ad": "drain_area", "as": "source_area", "pd": "drain_perimeter", "ps": "source_perimeter"}
_UNITS = {"v": "V", "i": "A", "c": "F", "f": "Hz"}
_LONGEST = 0.01
"""A W or an L above this is not in metres."""
_OVERSHOOT = 1.02
"""A current that passes its compliance by more than this factor was not held by it."""


def parse_mdm(path: Path, text: str, given: Given) -> Contents:
    """Read the text of an MDM file.

    Each block's constants have the geometry in SI units, the `curve`'s number, and what is `swept` along it.
    """
    header, curves = split_mdm(path, text)
    if any(stated(curve.comments, curve.where) for curve in curves):
        return Contents([_own(header, curve) for curve in curves], remarks(header.comments))
    notes = remarks(header.comments) + [f"{label} {value}" for label, value in header.values.items() if value]
    understood = Understanding()
    _doubt_length(path, header, curves, understood)
    blocks = [with_given_headings(_as_written(header, curve), given, understood) for curve in curves]
    variables = _with_given_names(header.variables, understood)
    values = _all_rows(blocks)
    wiring = wiring_of(variables, values, given.kind, path.stem)
    source = "--kind" if given.kind else wiring.source
    understood.condition(KIND, wiring.kind, source)
    if wiring.doubt:
        understood.doubt(f"{path}: {wiring.doubt}")

    keys = _keys(variables, wiring)
    _note_columns(variables, values, keys, wiring, understood)
    about = _described(path, header, understood, is_size_given=bool(given.size))
    if wiring.kind != "fet":
        about[KIND] = wiring.kind
    if wiring.kind == "capacitor":
        about |= _junctions(header)
    limits = _limits(variables, values)
    for number, block in enumerate(blocks):
        if wiring.kind not in QUANTITIES:
            block = _with_curve(block, variables, limits)
        blocks[number] = _keyed(block, keys, about | {"curve": float(number)}, limits)

    inputs = [_key(name, keys) for name, each in variables.items() if each.is_input]
    inputs = [key for key in inputs if key != "frequency"]
    if all("frequency" in block.constants for block in blocks) and wiring.kind in QUANTITIES:
        return Contents(_across_curves(blocks, inputs), notes, understood=understood)
    sweeps = []
    for block in blocks:
        sweeps += swept(block, [key for key in inputs if key in block.columns])
    return Contents(sweeps, notes, understood=understood)


def _doubt_length(path: Path, header: Header, curves: list[Curve], understood: Understanding) -> None:
    rows = sum(len(curve.rows) for curve in curves)
    if header.points is not None and rows < header.points:
        understood.doubt(f"{path}: its header calls for {header.points} rows, and it holds {rows}; is it cut short?")


def _as_written(header: Header, curve: Curve) -> Block:
    """In lower case. An input that the header holds constant need not be repeated in each block."""
    columns = {name.lower(): values for name, values in curve.columns.items()}
    constants: dict[str, Value] = {name: value for name, value in header.constants.items() if name not in columns}
    constants |= {name.lower(): value for name, value in curve.constants.items()}
    return Block(curve.where, constants, columns)


def _with_given_names(variables: dict[str, Variable], understood: Understanding) -> dict[str, Variable]:
    """A variable that the user has named is known by that name, whatever its node."""
    given = {column.heading: column.quantity for column in understood.columns}
    named = {}
    for name, each in variables.items():
        if name not in given:
            named[name] = each
            continue
        terminal = terminals([given[name]]).get(given[name])
        if terminal is not None:
            mode = electrical_unit(given[name]).replace("A", "i").lower()
            other = GROUND if terminal.grounded else "s"
            each = replace(each, mode=mode, node=terminal.quantity[1], other=other)
        named[given[name]] = each
    return named


def _all_rows(blocks: list[Block]) -> Columns:
    """The numbers of each variable in all curves, end to end. A variable that some curves lack is left out."""
    parts = defaultdict(list)
    for block in blocks:
        count = len(next(iter(block.columns.values()), ()))
        constants = {name: np.full(count, value) for name, value in block.constants.items()}
        for name, values in (constants | block.columns).items():
            parts[name].append(values)
    return {name: np.concatenate(each) for name, each in parts.items() if len(each) == len(blocks)}


def _keys(variables: dict[str, Variable], wiring: Wiring) -> dict[str, str]:
    """What the frequency and a transistor's voltages and currents are kept as."""
    frequencies = [name for name, each in variables.items() if each.mode == "f"]
    keys = dict.fromkeys(frequencies[:1], "frequency")
    if wiring.kind not in QUANTITIES:
        return keys
    return with_others_renamed(keys | wiring.keys, list(variables))


def _key(name: str, keys: dict[str, str]) -> str:
    """What a variable is kept as. A part of a complex one, such as `r:s(1,1)`, keeps its name."""
    if name in keys:
        return keys[name]
    if ":" in name:
        return name
    return variable_key(name, Unit(""))


def _keyed(block: Block, keys: dict[str, str], about: dict[str, Value], limits: dict[str, float]) -> Block:
    """The block with its variables named as they are kept, and with what the header says `about` the device."""
    columns = {_key(name, keys): values for name, values in block.columns.items()}
    constants = {_key(name, keys): value for name, value in block.constants.items()}
    constants |= _stepped_conditions(block.constants, constants)
    if not columns:
        raise InputError(f"{block.where}: --column leaves it no column")
    along = next(iter(columns))
    terminal = terminals([*columns, *constants]).get(along)
    if terminal and is_transistor(about):
        along = terminal.quantity
    compliance = {_key(name, keys): limit for name, limit in limits.items()}
    return Block(block.where, about | constants | {"swept": along}, columns, compliance=compliance)


def _stepped_conditions(written: dict[str, Value], keyed: dict[str, Value]) -> dict[str, Value]:
    """The temperature and the size, where blocks have them as variables. They are in °C and metres, as in SPICE.

    What they replace is taken out of `keyed`.
    """
    found: dict[str, Value] = {}
    for name, value in written.items():
        label = name.removeprefix("main.")
        if isinstance(value, str):
            continue
        if label == "temp":
            found["temperature"] = round(value + ZERO_CELSIUS, 6)
        elif label in ("w", "l") and 0 < value < _LONGEST:
            found[_GEOMETRY[label]] = value
        else:
            continue
        keyed.pop(variable_key(name, Unit("")), None)
    return found


def _limits(variables: dict[str, Variable], values: Columns) -> dict[str, float]:
    """The compliance of each measured current: that of the voltage source on its node."""
    of_node = {each.node: abs(each.limit) for each in variables.values() if each.is_input and each.mode == "v"}
    limits = {}
    for name, each in variables.items():
        node = each.other if each.node == GROUND else each.node
        limit = of_node.get(node, 0.0)
        is_limited = each.mode == "i" and not each.is_input and name in values and limit > 0
        if is_limited and np.nanmax(np.abs(values[name]), initial=0) <= _OVERSHOOT * limit:
            limits[name] = limit
    return limits


def _with_curve(block: Block, variables: dict[str, Variable], limits: dict[str, float]) -> Block:
    """The block of a device with two terminals, with its `v` and its `i` or `c`, and its compliance flagged."""
    values = _all_rows([block])
    columns = block.columns | two_terminal_curve(variables, values)
    limited = [np.abs(values[name]) >= AT_LIMIT * limit for name, limit in limits.items()]
    if np.any(limited) and "frequency" not in columns:
        columns[FLAGS] = np.where(np.any(limited, axis=0), Flag.COMPLIANCE.value, "")
    return replace(block, columns=columns)


def _note_columns(
    variables: dict[str, Variable], values: Columns, keys: dict[str, str], wiring: Wiring, understood: Understanding
) -> None:
    renamed = {column.quantity for column in understood.columns}
    known = terminals(_key(name, keys) for name in values) if wiring.kind in QUANTITIES else {}
    for name, each in variables.items():
        if name in values and name not in renamed and each.mode in _UNITS:
            key = _key(name, keys)
            quantity = known[key].quantity if key in known else key
            evidence = wiring.evidence.get(name, "its name")
            understood.column(name, quantity, _UNITS[each.mode], values[name], evidence)


def _described(path: Path, header: Header, understood: Understanding, is_size_given: bool) -> dict[str, Value]:
    """The temperature, the size and the place of the device. `M` devices in parallel count as one that is as wide."""
    values = {label.lower().removeprefix("main."): text for label, text in header.values.items() if text}
    in_parallel = spice_number(values.get("m", "1")) or 1.0
    in_microns = _in_microns(values)
    if in_microns and not is_size_given:
        listed = " and ".join(f"{label.upper()} = {values[label]}" for label in in_microns)
        understood.doubt(f"{path}: {listed} cannot be in metres, so µm are taken; if that is wrong, give --geometry")
    about: dict[str, Value] = {}
    for label, text in values.items():
        key = variable_key(label, Unit(""))
        number = spice_number(text)
        if label in in_microns and number is not None:
            number = Unit("m", -6).convert(number)
        die = re.fullmatch(r"\(?(-?\d{1,5})[.,;/] ?(-?\d{1,5})\)?", text)
        if label in _GEOMETRY and number is not None:
            about[_GEOMETRY[label]] = number if label == "l" else number * in_parallel
        elif key in IDENTITY or key == "module":
            about[key] = text
        elif label in ("chip", "die") and die:
            about |= {"die_x": float(die[1]), "die_y": float(die[2])}
    if all(spice_number(values.get(f"dev_geom_{side}", "")) for side in "wl"):
        about[SIZE_LABEL] = f"W{values['dev_geom_w']}_L{values['dev_geom_l']}"
    for key, value in about.items():
        understood.condition(key, value, "the header")
    if "temp" in values:
        celsius = spice_number(values["temp"])
        if celsius is None:
            raise InputError(f"{path}: TEMP is '{values['temp']}'; give it as a number, in °C")
        about["temperature"] = round(celsius + ZERO_CELSIUS, 6)
        understood.condition("temperature", about["temperature"], "the header's TEMP, in °C")
    return about


def _junctions(header: Header) -> dict[str, Value]:
    """The size of a MOSFET's junctions, which its capacitances rest on. It is not taken if it cannot be in metres."""
    values = {label.lower().removeprefix("main."): spice_number(text) for label, text in header.values.items()}
    in_parallel = values.get("m") or 1.0
    stated = {}
    for label, name in _JUNCTIONS.items():
        number = values.get(label)
        if number is not None:
            stated[name] = number
    if any(stated.get(name, 0.0) > _LONGEST**2 for name in ("drain_area", "source_area")):
        return {}
    return {name: number * in_parallel for name, number in stated.items()}


def _in_microns(values: dict[str, str]) -> list[str]:
    """Which of W and L are bare numbers too large for metres. Beside an L in metres, a large W is a power device's."""
    large = [label for label in "wl" if (cell_number(values.get(label, "")) or 0) > _LONGEST]
    if "l" in values and "l" not in large:
        return []
    return large


def _across_curves(blocks: list[Block], inputs: list[str]) -> list[Block]:
    """Each block is a sweep of the bias at one frequency. They are turned into sweeps of the frequency."""
    first = blocks[0]
    for block in blocks:
        if block.columns.keys() != first.columns.keys() or block.constants.keys() != first.constants.keys():
            raise InputError(f"{block.where}: this block has other variables than the first")
    rows = _all_rows(blocks)
    columns = {name: rows[name] for name in (*first.columns, *inputs, "frequency") if name in rows}
    constants = {name: value for name, value in first.constants.items() if name not in columns}
    held = list(dict.fromkeys(key for key in inputs if key in columns))
    return swept(Block(first.where, constants, columns), held)


def _own(header: Header, curve: Curve) -> Block:
    """A block that labauto wrote. Its inputs only repeat, for IC-CAP, what the comments and outputs have in full."""
    columns = curve.columns
    axis = next((columns[name] for name in ("freq", "axis") if name in columns and name in header.inputs), None)
    outputs = {}
    for name, values in columns.items():
        if name not in header.inputs and (axis is None or name not in BIAS):
            outputs[unquote(re.sub(r"^([RI]):S\((\d,\d)\)$", _own_part, name))] = values
    return Block(curve.where, stated(curve.comments, curve.where), outputs, axis)


def _own_part(match: re.Match[str]) -> str:
    """`R:S(2,1)` gives "s[2,1]_re"."""
    part = {"R": "re", "I": "im"}[match[1]]
    return f"s[{match[2]}]_{part}"
