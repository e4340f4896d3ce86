"""A compact model's part of a kit: its cards, a check of them in both simulators, and its curves over the data."""

from itertools import product

import numpy as np

from labauto.analysis.blocks import Section, Table
from labauto.analysis.kit_part import KitPart
from labauto.analysis.stored import Stored, as_json
from labauto.circuit_simulators import ngspice, vacask
from labauto.circuits.twoport import Real
from labauto.errors import ConvergenceError, InputError

from .behavioural import ANGELOV
from .cards import write_ngspice_card, write_vacask_card
from .result import CompactModel
from .subcircuits import is_behavioural, main_device, pins_of

NOISE_NOT_FITTED = "this model was fitted to no noise, so believe no noise figure that a simulator gets from it"
_NOTABLE = 0.01
_ZERO_CELSIUS = 273.15


def add_compact(model: CompactModel, part: KitPart) -> None:
    """Only labauto's own Verilog-A file is copied. Any other may have a licence that forbids it."""
    name = part.name
    definition = model.definition
    for_ngspice = part.file(f"{name}.cir", f"the card {name}_card and the subcircuit {name}, for ngspice")
    for_vacask = part.file(f"{name}.inc", "the same for VACASK")
    write_ngspice_card(model, for_ngspice, f"{name}_card", name)
    source = None
    if is_behavioural(definition):
        source = f"{name}_angelov.va"
        part.file(source, "the equations of the Angelov model, in Verilog-A").write_bytes(ANGELOV.read_bytes())
    elif definition.sha256:
        part.warnings.append(f"the kit does not hold {definition.model}, which its cards need; hand that over too")
    write_vacask_card(model, for_vacask, f"{name}_card", name, source)
    part.warnings += [NOISE_NOT_FITTED, *model.warnings]
    verdict = _verdict(model, part)
    table = Table("", [], [(for_ngspice.name, verdict)])
    part.sections.append(Section("What a simulator makes of the files", tables=[table]))
    part.sections += _sections(model)


def _sections(model: CompactModel) -> list[Section]:
    """Those of the extraction's own page."""
    from .extraction import Compact  # it imports this module, for its model's format

    kind = Compact(model=model.definition.model)
    return Compact.view.sections(Stored(kind.kind, {"extraction": as_json(kind.document(model))}))


def _verdict(model: CompactModel, part: KitPart) -> str:
    """Compare the subcircuit's currents in ngspice with those in VACASK, in which the model was fitted."""
    file = f"{part.name}.cir"
    over = main_device(model).measured_over
    biases = list(product(*(np.unique(np.linspace(*over.get(name, (0, 0)), 4)).tolist() for name in ("vgs", "vds"))))
    try:
        if not (model.definition.ngspice or is_behavioural(model.definition)):
            raise InputError("it needs an ngspice that was built with OSDI, and the model compiled by OpenVAF")
        expected = _in_vacask(model, part, biases)
        found = _in_ngspice(model, part, biases)
    except (InputError, ConvergenceError) as error:
        part.warnings.append(f"{file} was not run in ngspice: {error}")
        return f"NOT RUN in ngspice: {error}."
    miss = float(np.abs(found - expected).max() / np.abs(expected).max())
    if not miss < _NOTABLE:
        part.warnings.append(f"in ngspice, {file} misses the fitted model's current by {miss:.1%} of the highest")
    return (
        f"Run in {ngspice.version()}, at {len(biases)} biases. Its current differs from that of the fitted model in "
        f"VACASK by at most {miss:.1g} of the highest."
    )


def _nodes(model: CompactModel) -> str:
    return " ".join(pins_of(model.definition)[:-1]) + " 0"


def _in_ngspice(model: CompactModel, part: KitPart, biases: list[tuple[float, ...]]) -> Real:
    celsius = main_device(model).temperature - _ZERO_CELSIUS
    circuit = [f".include {part.name}.cir", f".options temp={celsius!r} reltol=1e-5", "Vg g 0 0", "Vd d 0 0"]
    circuit.append(f"X1 {_nodes(model)} {part.name}")
    analyses = [(f"alter Vg dc={vgs!r}\nalter Vd dc={vds!r}\nop", "i(Vd)") for vgs, vds in biases]
    run = ngspice.run("\n".join(circuit), analyses, [part.folder / f"{part.name}.cir"], 60.0)
    return np.array([-each["i(vd)"][0] for each in run.analyses])


def _in_vacask(model: CompactModel, part: KitPart, biases: list[tuple[float, ...]]) -> Real:
    """The card's own line that loads the model is replaced, so that the model is not compiled anew."""
    card = (part.folder / f"{part.name}.inc").read_text(encoding="utf-8").splitlines()
    card[next(i for i, line in enumerate(card) if line.startswith("load "))] = model.definition.wiring().module.load
    celsius = main_device(model).temperature - _ZERO_CELSIUS
    lines = ["labauto", *card, "model vsource vsource", "vg (g 0) vsource dc=0", "vd (d 0) vsource dc=0"]
    lines += [f"x1 ({_nodes(model)}) {part.name}", "control", "abort always", f"options temp={celsius!r} reltol=1e-6"]
    for i, (vgs, vds) in enumerate(biases):
        lines += [f'alter instance("vg") dc={vgs!r}', f'alter instance("vd") dc={vds!r}', f"analysis bias{i} op"]
    results = vacask.run("\n".join([*lines, "endc"]), 60.0)
    return np.array([-results[f"bias{i}"]["vd:flow(br)"][0] for i in range(len(biases))])
