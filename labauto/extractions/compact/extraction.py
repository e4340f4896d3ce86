"""The extraction `compact`, which fits the parameters of a compact model."""

import sys
from collections.abc import Generator, Sequence
from dataclasses import asdict
from math import isnan, nan
from typing import Any

from pydantic import PrivateAttr

from labauto.analysis.extraction import Extraction
from labauto.analysis.family import Family
from labauto.analysis.keywords import extract
from labauto.analysis.provenance import provenance, runs_of
from labauto.analysis.sources import DeviceData
from labauto.analysis.spreading import Where
from labauto.analysis.workers import cores
from labauto.errors import ExtractionError, InputError
from labauto.formats.text import require_replaceable
from labauto.results.logbook import Findings, Result
from labauto.results.storage import Location
from labauto.selection import Selection

from .cards import write_ngspice_card, write_vacask_card
from .data import Data
from .doubts import assumptions, doubts
from .model_format import CompactFormat
from .module import locate
from .observed import Observed
from .options import CompactOptions
from .plan import Chosen, choose, plan
from .result import ERRORS, CompactModel, Definition, Fitted, fingerprint
from .simulation import Simulator
from .sources import read_several
from .stages import Fit, Outcome, errors_of
from .view import CompactView


class Compact(CompactOptions, Extraction[CompactModel]):
    view = CompactView()
    model_format = CompactFormat()

    _is_alone: bool = PrivateAttr(default=False)
    """Whether this is the only fit, which may then take all cores, write cards and tell of its progress."""

    def model(self, data: DeviceData) -> CompactModel:
        if not self._is_alone:
            self._refuse_cards()
        warnings: list[str] = []
        chosen = choose(self)
        observed = Data.read(data, chosen.device, chosen.wiring.roles, self, chosen.recipe.own_resistances, warnings)
        warnings += assumptions(chosen, observed)
        planned = plan(self, chosen, observed.figures(), warnings)
        simulator = Simulator(chosen.wiring, cores() if self._is_alone else 1)
        outcome = Fit(simulator, planned, observed, self._tell, self._tell_step).run(self.leave_out)
        self._tell_step("")

        warnings = list(dict.fromkeys(warnings))
        return CompactModel(
            definition=_definition(chosen, observed.polarity, outcome),
            parameters=outcome.card,
            uncertainty={name: outcome.certainty.uncertainty[name] for name in planned.unknowns},
            on_bound=outcome.certainty.on_bound,
            correlated=outcome.certainty.correlated,
            errors=errors_of(observed.sets, outcome.values),
            left_out=outcome.left_out,
            devices=_devices(chosen, observed, outcome),
            simulations=simulator.simulations,
            failed_simulations=simulator.failures,
            run_id=min(runs_of(data.measurements), default=None),
            warnings=[*doubts(outcome, observed, warnings), *warnings],
        )

    def document(self, model: CompactModel) -> dict[str, Any]:
        return {
            "model": model.definition.model,
            "module": model.definition.module,
            "parameters": model.parameters,
            "uncertainty": model.uncertainty,
            "determined": model.determined,
            "undetermined": model.undetermined,
            "on_bound": model.on_bound,
            "correlated": model.correlated,
            **dict.fromkeys(ERRORS),
            **model.errors,
            "left_out": model.left_out,
            "simulations": model.simulations,
            "failed_simulations": model.failed_simulations,
            "warnings": model.warnings,
            "devices": [asdict(device) for device in model.devices],
        }

    def findings(self, model: CompactModel) -> Findings:
        """The module's name stands before each parameter, so that `is` or `rs` is not taken for another kind's."""
        results = [Result(name, value, "", model.run_id) for name, value in model.errors.items()]
        for name, spread in model.uncertainty.items():
            full_name = f"{model.definition.module}.{name}"
            results.append(Result(full_name, model.parameters[name], "", model.run_id, uncertainty=spread or nan))
        return Findings(model.definition.module, results)

    def provenance_of(self, data: DeviceData) -> dict[str, Any]:
        return provenance(self, data.members if isinstance(data, Family) else [data])

    def one_with_data(self, source: Location, selection: Selection, store: bool) -> tuple[DeviceData, CompactModel]:
        cards = [(self.card, write_ngspice_card), (self.vacask_card, write_vacask_card)]
        for path, _ in cards:
            if path:  # before the fit, which takes minutes
                require_replaceable(path)
        alone = self.model_copy()
        alone._is_alone = True
        data, model = super(Compact, alone).one_with_data(source, selection, store)
        for path, write in cards:
            if path:
                write(model, path)
        return data, model

    def each(
        self, source: Location, selection: Selection, store: bool, workers: Where = None
    ) -> Generator[tuple[DeviceData, CompactModel | ExtractionError], None, None]:
        self._refuse_cards()
        choose(self)  # so that a fault of the model is told once, and not for each device
        return super().each(source, selection, store, workers)

    def _read_one(self, source: Location, selection: Selection) -> DeviceData:
        return read_several(source, selection, self.builds_on) or super()._read_one(source, selection)

    def _refuse_cards(self) -> None:
        if self.card or self.vacask_card:
            raise InputError(
                "a card is of one fit; store the models, and then use `labauto export spice --kind compact`"
            )

    def _tell(self, text: str) -> None:
        if self.progress and self._is_alone:
            self._tell_step("")
            print(text, file=sys.stderr, flush=True)

    def _tell_step(self, text: str) -> None:
        """Each step overwrites the one before, so only a terminal gets them."""
        if self.progress and self._is_alone and sys.stderr.isatty():
            print(f"{text:60}", end="\r", file=sys.stderr, flush=True)


def _definition(chosen: Chosen, polarity: int, outcome: Outcome) -> Definition:
    wiring = chosen.wiring
    built_in = chosen.recipe.ngspice
    ngspice = None
    if built_in:
        ngspice = built_in.n if polarity > 0 else built_in.p
    return Definition(
        model=chosen.file,
        module=wiring.module.name,
        sha256=fingerprint(locate(chosen.file)),
        device=chosen.device,
        polarity=polarity,
        roles=list(wiring.roles),
        sizes=dict(wiring.sizes),
        integers=[name for name in outcome.card if name in wiring.module.integers],
        ngspice=ngspice,
        not_in_ngspice=list(built_in.omit) if built_in else [],
    )


def _devices(chosen: Chosen, data: Data, outcome: Outcome) -> list[Fitted]:
    devices = []
    for specimen in dict.fromkeys(each.specimen for each in data.sets):
        numbers = [i for i, each in enumerate(data.sets) if each.specimen is specimen]
        sets = [data.sets[i] for i in numbers]
        values = [outcome.values[i] for i in numbers]
        plots = [plot for each, simulated in zip(sets, values, strict=True) for plot in each.plots(simulated)]
        instance = chosen.wiring.size_parameters(specimen.size)
        points = sum(map(len, sets))
        errors = errors_of(sets, values)
        devices.append(
            Fitted(
                str(specimen),
                specimen.size,
                specimen.temperature,
                instance,
                points,
                errors,
                plots,
                specimen.shell,
                _span(sets),
            )
        )
    return sorted(devices, key=lambda each: (each.size.width or 0, each.size.gate_length or 0, each.temperature))


def _span(sets: Sequence[Observed]) -> dict[str, tuple[float, float]]:
    span = {}
    for name in ("vgs", "vds"):
        volts = [float(value) for each in sets for value in each.points.get(name, ()) if not isnan(value)]
        if volts:
            span[name] = (min(volts), max(volts))
    return span


def extract_compact(source: Location, model: str, **keywords: Any) -> CompactModel:
    """Fit a compact model to a file, a folder or a database. `model` is a name, or a .va or .osdi file.

    The keywords are the options of `labauto extract compact`, and those that select devices.

    Example: `extract_compact("nmos", "bsim4", fix={"toxe": 2.6e-9}, card="nmos.lib").parameters["vth0"]`
    """
    return extract(Compact, source, {"model": str(model), **keywords})
