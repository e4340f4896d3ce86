"""The check of a motorised prober's axes. The stage knows only its own coordinates, so the operator must look."""

from labauto.bench.bench import Bench
from labauto.bench.file import BenchFile
from labauto.bench.operator import Request
from labauto.layout import Layout
from labauto.structure import Structure

from . import faults
from .checklist import Checklist

CHECKS = {"x": "prober x axis", "y": "prober y axis"}
_STEP = 500e-6
"""It is easy to see, and stays within the view of a microscope at low power."""
_MARK = Structure(name="home", kind="open", polynomial=())
"""A site names what lies there. Nothing is landed on."""
# For each axis: the die one step from home, and the way in which that lies
_MOVES = {"x": ((1, 0), "right"), "y": ((0, 1), "up")}
_OPPOSITE = {"right": "left", "left": "right", "up": "down", "down": "up"}


def layout_of(bench: BenchFile) -> Layout:
    """Places that are one step apart. They turn into the stage's coordinates just as a campaign's dies do."""
    stage = bench.stage
    axes = (-1 if stage.invert_x else 1, -1 if stage.invert_y else 1)
    return Layout((), (_MARK,), pitch=(_STEP, _STEP), axes=axes)


def check_axes(bench: Bench, checklist: Checklist) -> None:
    """Go one step from home along each axis, at separation."""
    question = (
        "The chuck will go to its home, and 0.5 mm from there, at separation. Is a home set, is something with a "
        "pattern under the microscope there, and are the probes clear of everything on the way?"
    )
    if not bench.ask(Request(question, "confirm")):
        for check in CHECKS.values():
            checklist.expect(check, "the operator did not let the chuck move")
        return
    layout = layout_of(bench.file)
    home = layout.site((0, 0), _MARK)
    for axis, (die, way) in _MOVES.items():
        opposite = _OPPOSITE[way]
        bench.hover(home)
        bench.ask(Request("Look through the microscope, and note where on the pattern the probes are.", "attend"))
        bench.hover(layout.site(die, _MARK))
        if _has_gone(bench, way):
            checklist.note(CHECKS[axis], f"the probes went {way} on the wafer")
        elif _has_gone(bench, opposite):
            is_inverted = getattr(bench.file.roles["prober"].options, f"invert_{axis}")
            fault = faults.MIRRORED.of(axis=axis, setting="false" if is_inverted else "true")
            checklist.note(CHECKS[axis], f"the probes went {opposite} on the wafer, and not {way}", fault)
        else:
            checklist.note(CHECKS[axis], f"the probes went neither {way} nor {opposite}", faults.ASTRAY.of(axis=axis))
    bench.hover(home)


def _has_gone(bench: Bench, way: str) -> bool:
    question = f"Have the probes gone {way.upper()} on the wafer? (The pattern has then moved {_OPPOSITE[way]}.)"
    return bench.ask(Request(question, "look", route=way))
