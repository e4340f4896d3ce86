"""All the data of a fit: reading them, the figures that a recipe gets of them, and which are left out for a test."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from math import isfinite, nan

import numpy as np

from labauto.analysis.sources import DeviceData
from labauto.errors import ExtractionError, InputError
from labauto.readings import KIND

from .capacitances import Capacitances
from .currents import Currents
from .observed import Mask, Observed
from .options import CompactOptions
from .recipe import Kind
from .scattering import Scattering
from .shell import shell_figures
from .shell_finding import with_shells
from .specimens import Size, Specimen, of_one_polarity, specimens_of

KINDS: tuple[type[Observed], ...] = (Currents, Scattering, Capacitances)
"""The kinds of data. Where two give a figure of one name, the earlier counts."""

_ROOM = 300.0
_FEWEST_SIZES_TO_LEAVE_ONE_OUT = 4
_FEWEST_POINTS_TO_LEAVE_SOME_OUT = 25


@dataclass(frozen=True)
class Data:
    sets: Sequence[Observed]
    polarity: int

    @classmethod
    def read(
        cls,
        source: DeviceData,
        device: Kind,
        roles: Sequence[str],
        options: CompactOptions,
        own_resistances: Sequence[str],
        warnings: list[str],
    ) -> "Data":
        specimens = specimens_of(source, warnings)
        sign = 1
        if device == "diode":
            specimens = _with_comparable_areas(specimens, warnings)
        else:
            specimens, sign = of_one_polarity(specimens, options.polarity, warnings)
        if device == "fet" and (options.s_parameters or options.shell):
            specimens = with_shells(specimens, own_resistances, options.shell, warnings)
        elif options.shell:
            raise InputError(f"a shell is that of a FET, and the model is of a {device}; leave --shell out")
        sets: list[Observed] = []
        for kind in KINDS:
            if kind is Scattering and not options.s_parameters:
                continue
            for specimen in specimens:
                sets += kind.read(specimen, device, roles, warnings)
        held = sorted({str(m.conditions.get(KIND, "fet")) for m in source.measurements if not m.structure})
        if not sets:
            raise ExtractionError(
                f"the model is of a {device}, and there is no current or capacitance of one among these measurements "
                f"({', '.join(held) or 'none'}); choose another model, or mend a misread file with --kind or --column"
            )
        others = [kind for kind in held if kind not in (device, "capacitor", "passive")]
        if others:
            warnings.append(f"the measurements of a {' and a '.join(others)} are left out: the model is of a {device}")
        return cls(sets, sign)

    @property
    def sizes(self) -> list[Size]:
        """Those of the first kind of data. A capacitance is often measured on a structure of its own."""
        first_kind = [each for each in self.sets if each.kind == self.sets[0].kind]
        return sorted({each.specimen.size for each in first_kind}, key=_width_and_length)

    def figures(self) -> dict[str, float]:
        """What a recipe may use. A curve's figures are of the widest and longest device, nearest room temperature."""
        sizes = self.sizes
        temperatures = {round(each.specimen.temperature) for each in self.sets}
        nominal = min((each.specimen.temperature for each in self.sets), key=lambda kelvin: abs(kelvin - _ROOM))
        lengths = {size.gate_length for size in sizes if size.gate_length}
        figures = {
            **sizes[-1].figures,
            "polarity": float(self.polarity),
            "nominal_temperature": nominal,
            "temperatures": len(temperatures),
            "lengths": len(lengths),
            "widths": len({size.width for size in sizes}),
            "longest": max(lengths, default=nan),
            "shortest": min(lengths, default=nan),
            "narrowest": min(size.figures["unit_width"] for size in sizes),
        }
        for kind in KINDS:
            figures[kind.kind] = sum(len(each) for each in self.sets if each.kind == kind.kind)
            figures |= dict.fromkeys(kind.figure_names, nan)

        def preference(each: Observed) -> tuple[float, ...]:
            width, length = _width_and_length(each.specimen.size)
            return KINDS.index(type(each)), -width, -length, abs(each.specimen.temperature - nominal), -len(each)

        for each in sorted(self.sets, key=preference, reverse=True):
            figures |= {name: value for name, value in each.figures(self.polarity).items() if isfinite(value)}
        figures["s_temperatures"] = len({each.specimen.temperature for each in self.sets if each.kind == "s"})
        return figures | shell_figures(min(self.sets, key=preference).specimen.shell)

    def to_leave_out(self) -> tuple[list[Size], list[Mask]]:
        """The sizes on which the model is tested, and for each set the biases."""
        sizes = self._sizes_to_leave_out()
        biases = []
        for each in self.sets:
            if each.specimen.size in sizes or len(each) < _FEWEST_POINTS_TO_LEAVE_SOME_OUT:
                biases.append(np.zeros(len(each), bool))
            else:
                biases.append(each.to_leave_out())
        return sizes, biases

    def _sizes_to_leave_out(self) -> list[Size]:
        """Every fourth of those that lie between two others, in length at one width or in width at one length."""
        places = [_width_and_length(size) for size in self.sizes]
        between = []
        for size, (width, length) in zip(self.sizes, places, strict=True):
            lengths = [other[1] for other in places if other[0] == width]
            widths = [other[0] for other in places if other[1] == length]
            if min(lengths) < length < max(lengths) or min(widths) < width < max(widths):
                between.append(size)
        if len(places) < _FEWEST_SIZES_TO_LEAVE_ONE_OUT:
            return []
        return between[1::4] or between


def _with_comparable_areas(specimens: list[Specimen], warnings: list[str]) -> list[Specimen]:
    """Diodes of several areas keep them. With only one area it is dropped, so that the card is that diode's own."""
    areas = [specimen.size.figures["junction_area"] for specimen in specimens]
    stated = set(filter(isfinite, areas))
    is_stated_by_all = all(map(isfinite, areas))
    if len(stated) > 1 and is_stated_by_all:
        return specimens
    if len(stated) > 1:
        raise ExtractionError("its diodes have several areas, and some state none; fit each diode by itself")
    if stated and not is_stated_by_all:
        warnings.append(f"some of the data state no area, so all are taken as of one diode of {min(stated):g} m²")
    return [replace(specimen, size=Size()) for specimen in specimens]


def _width_and_length(size: Size) -> tuple[float, float]:
    return size.width or size.area or 0.0, size.gate_length or 0.0
