"""The TLM extraction: each resistor's resistance, and the line through those of different gaps."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from math import nan
from typing import Any

import numpy as np

from labauto.analysis import by_curve
from labauto.analysis.by_curve import FittedCurve
from labauto.analysis.family import Family, label_of
from labauto.analysis.keywords import extract, keywords_of
from labauto.analysis.provenance import provenance
from labauto.analysis.sources import DeviceData, read_each
from labauto.analysis.sweeps import Sweep, sweeps_of
from labauto.errors import ExtractionError, InputError
from labauto.fitting.estimates import Estimates
from labauto.results.storage import Location, is_database
from labauto.selection import Selection

from .columns import COLUMNS
from .methods.ladder import ladder_figures
from .methods.resistance import resistance_figures
from .options import TlmOptions
from .resistors import as_family, names_of, with_ladders, with_sizes
from .view import FIGURES, TlmView


@dataclass(frozen=True, kw_only=True)
class TlmModel(by_curve.CurveModel):
    """`R` is of the one resistor, or of the device that a TLM is stored with. `curves` has that of each."""

    R: float = nan
    Rsh: float = nan
    Rc: float = nan
    Rc_width: float = nan
    transfer_length: float = nan
    rho_c: float = nan
    ladder: dict[str, list[float]] = field(default_factory=dict, repr=False)
    """Each `gap` and its `resistance`, and the line."""


class Tlm(TlmOptions, by_curve.CurveExtraction[TlmModel]):
    view = TlmView()
    figures = FIGURES
    columns = COLUMNS

    def model(self, data: DeviceData) -> TlmModel:
        sweeps, warnings = self._sweeps(data)
        curves, refused = by_curve.fit_each(sweeps, _resistance)
        warnings += refused + by_curve.flagged_points(data)
        own = [curve for curve in curves if not data.device or curve.conditions["device"] == data.device["name"]]
        main = by_curve.main_curve(own or curves, [])
        alike = [curve for curve in curves if curve.conditions["temperature"] == main.conditions["temperature"]]
        rungs = [curve for curve in alike if "gap" in curve.conditions]
        if len({curve.conditions["gap"] for curve in rungs}) < 2:
            if len(curves) > 1:
                warnings.append(f"R is that of: {main.label}. For a TLM, give each curve's gap with --gap NAME=5um")
            return by_curve.model_from(TlmModel, [main], curves, warnings)

        for curve in alike:
            warnings += [f"{curve.label}: {warning}" for warning in curve.warnings]
            if "gap" not in curve.conditions:
                warnings.append(f"{curve.label}: its gap is not known, so it is left out of the line; give --gap")
        if len(alike) < len(curves):
            warnings.append(f"the line is that at {main.conditions['temperature']:g} K; choose with --temperature")
        ladder = FittedCurve(**vars(self._ladder(rungs)), conditions=main.conditions, run_id=main.run_id)
        chosen = [ladder]
        if isinstance(data, Family) and own:
            chosen.append(replace(main, warnings=[]))
        return replace(by_curve.model_from(TlmModel, chosen, curves, warnings), ladder=ladder.drawn)

    def provenance_of(self, data: DeviceData) -> dict[str, Any]:
        return provenance(self, _members(data))

    def _sweeps(self, data: DeviceData) -> tuple[list[Sweep], list[str]]:
        """One resistor without a curve costs a TLM only that gap."""
        sweeps = []
        warnings = []
        for member in _members(data):
            try:
                found = sweeps_of(member.measurements, "i", kinds=("resistor", "passive"))
                sweeps += [with_sizes(sweep, member, self.gaps) for sweep in found]
            except ExtractionError as error:
                if not isinstance(data, Family):
                    raise
                warnings.append(f"left out ({member.label}): {error}")
        if not sweeps:
            raise ExtractionError(warnings[0])
        unused = self.gaps.keys() - {name for sweep in sweeps for name in names_of(sweep.conditions)}
        if unused:
            warnings.append(f"--gap names none of these resistors: {', '.join(sorted(unused))}")
        return sweeps, warnings

    def _ladder(self, rungs: Sequence[FittedCurve]) -> Estimates:
        widths = {float(curve.conditions.get("width", 0.0)) for curve in rungs}
        if len(widths) > 1 and not self.width:
            raise ExtractionError("the resistors differ in width, so they are no TLM; if they do not, give --width")
        # Two curves of one resistor say nothing new of the contacts, so each gap counts once.
        gaps, place, counts = np.unique([c.conditions["gap"] for c in rungs], return_inverse=True, return_counts=True)
        resistances = np.bincount(place, [curve.values["R"] for curve in rungs]) / counts
        uncertainties = np.bincount(place, [curve.uncertainty["R"] for curve in rungs]) / counts
        return ladder_figures(gaps, resistances, uncertainties, self.width or widths.pop())

    def _read_one(self, source: Location, selection: Selection) -> DeviceData:
        if not is_database(source) or selection.device is not None:
            return super()._read_one(source, selection)
        groups = list(with_ladders(read_each(source, selection)))
        groups = [members for members in groups if len(members) > 1] or groups
        if len(groups) > 1:
            raise InputError(
                f"{label_of(source)}: {len(groups)} TLMs or resistors match; choose with --die=X,Y, --temperature "
                "or --device, or take them all with --each"
            )
        return as_family(groups[0]) if groups else super()._read_one(source, selection)

    def _read_each(self, source: Location, selection: Selection) -> Iterator[DeviceData]:
        """Every resistor. The first of each TLM brings its family."""
        groups = list(with_ladders(read_each(source, selection)))
        if not groups:
            raise InputError(f"{label_of(source)}: no working resistor matches")
        for members in groups:
            yield as_family(members)
            yield from members[1:]


def _members(data: DeviceData) -> Sequence[DeviceData]:
    return data.members if isinstance(data, Family) else [data]


def _resistance(sweep: Sweep) -> Estimates:
    v, i = sweep.against("v", "i")
    return resistance_figures(v, i)


@keywords_of(Tlm)
def extract_tlm(source: Location, **keywords: Any) -> TlmModel:
    """Extract a TLM's figures from a folder of files or one die of a database, or one resistor's resistance `R`.

    `width` is that of the contacts, and `gaps` has the gap of each file or device that does not state it.

    Example: `extract_tlm("results.db", die=(0, 0)).Rsh`
    """
    return extract(Tlm, source, keywords)
