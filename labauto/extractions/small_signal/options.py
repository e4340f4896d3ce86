"""What a campaign file or a command may say about how a FET's circuit is extracted.

The help of the commands loads this module, so what needs numpy is imported only where a value is checked.
"""

from collections.abc import Mapping
from dataclasses import replace
from math import inf
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, PrivateAttr, model_validator

from labauto.analysis.options import Flag, Options
from labauto.errors import InputError, suggest
from labauto.settings import MisplacedError
from labauto.units import CAPACITANCE, INDUCTANCE, RESISTANCE, Hertz, Kind, Volts

if TYPE_CHECKING:
    from labauto.analysis.sources import DeviceData

    from .methods import plan

_CONDUCTANCE = Kind("a conductance", "5 mS", {"S": "1", "mS": "1e-3", "uS": "1e-6", "µS": "1e-6", "nS": "1e-9"})
_DELAY = Kind("a delay", "1 ps", {"s": "1", "ns": "1e-9", "ps": "1e-12", "fs": "1e-15"})
_KINDS = {
    "F": (CAPACITANCE, 1e-7),
    "H": (INDUCTANCE, 1e-6),
    "S": (_CONDUCTANCE, 1e3),
    "s": (_DELAY, 1e-7),
    "Ω": (RESISTANCE, 1e7),
}
"""For each unit of an element, how it is read, and a value that only a slip of the unit can lead to."""
_RATIO = Kind("a plain number", "0.002", {})
_BENCH_ERRORS = {
    "load_resistance": (RESISTANCE, 5.0, "5 ohm"),
    "load_inductance": (INDUCTANCE, 50e-12, "50 pH"),
    "directivity": (_RATIO, 0.05, "0.05"),
    "match": (_RATIO, 0.05, "0.05"),
    "tracking": (_RATIO, 0.05, "0.05"),
    "placement": (_DELAY, 1e-12, "1 ps"),
    "contact": (RESISTANCE, 5.0, "5 ohm"),
}
"""How each is read, and the most that it may be: the fit takes these errors to be small."""
_RICHER = ("auto", "none", "lossy-pads", "access-line", "skin-effect")


def _by_element(given: Any) -> dict[str, Any]:
    """A table whose keys are elements in any letter case, with the keys as the circuit spells them."""
    from labauto.circuits.fet import UNITS

    if not isinstance(given, Mapping):
        raise ValueError('it must be a table of elements, as in { Rs = "0.8 ohm" }')
    names = {name.lower(): name for name in UNITS}
    table = {}
    for key, value in given.items():
        if str(key).lower() not in names:
            raise ValueError(f"there is no element '{key}'; {suggest(str(key), UNITS)}")
        table[names[key.lower()]] = value
    return table


def _value(name: str, given: object) -> float:
    from labauto.circuits.fet import UNITS

    kind, absurd = _KINDS[UNITS[name]]
    value = kind.read(given)
    if not 0 <= value < absurd:
        raise ValueError(f"{name} cannot be {given}; give a value of zero or more, with its unit")
    return value


def _fixed(given: Any) -> dict[str, float]:
    return {name: _value(name, value) for name, value in _by_element(given).items()}


def _bounded(given: Any) -> dict[str, tuple[float, float | None]]:
    bounds = {}
    for name, ends in _by_element(given).items():
        if not isinstance(ends, list | tuple) or len(ends) not in (1, 2):
            raise ValueError(f"{name} needs a list of its lowest and, if it has one, its highest value")
        lower = _value(name, ends[0])
        upper = None
        if len(ends) == 2 and ends[1] is not None:
            upper = _value(name, ends[1])
            if upper < lower:
                raise ValueError(f"the bounds of {name} must have the lower one first")
        bounds[name] = (lower, upper)
    return bounds


def _bench_errors(given: Any) -> dict[str, float]:
    if not isinstance(given, Mapping):
        raise ValueError('it must be a table of standard uncertainties, as in { contact = "0.1 ohm" }')
    sizes = {}
    for key, value in given.items():
        name = str(key).lower().replace("-", "_")
        if name not in _BENCH_ERRORS:
            raise ValueError(f"a bench has no error '{key}'; {suggest(name, _BENCH_ERRORS)}")
        kind, most, in_words = _BENCH_ERRORS[name]
        sizes[name] = kind.read(value)
        if not 0 <= sizes[name] <= most:
            raise ValueError(f"{name} cannot be {value}; give a standard uncertainty from zero to {in_words}")
    return sizes


def _richer(given: Any) -> tuple[str, ...]:
    words = given
    if isinstance(given, str):
        words = [given]
    if not isinstance(words, list | tuple):
        raise ValueError(f"it must be a word or a list of words, from {', '.join(_RICHER)}")
    words = tuple(dict.fromkeys(str(word).lower().replace("_", "-") for word in words))
    for word in words:
        if word not in _RICHER:
            raise ValueError(f"the shell cannot have '{word}'; {suggest(word, _RICHER)}")
        if word in ("auto", "none") and len(words) > 1:
            raise ValueError(f"'{word}' stands alone; remove it, or the others")
    return words or ("none",)


def _rising(band: tuple[float, float]) -> tuple[float, float]:
    if not 0 <= band[0] < band[1]:
        raise ValueError("a band goes from its lowest frequency to its highest")
    return band


_Bands = dict[Literal["fit", "pads", "leads", "intrinsic"], Annotated[tuple[Hertz, Hertz], AfterValidator(_rising)]]
_Bounds = Annotated[dict[str, tuple[float, float | None]], BeforeValidator(_bounded)]


class FetOptions(Options):
    """The options of every kind that extracts a FET's circuit."""

    method: Literal["auto", "pinch-off", "open-cold", "forward-cold", "dummy", "hot-only"] = "auto"
    """How the extrinsic elements are found."""
    pads: Literal["auto", "outside", "split", "inside"] = "auto"
    """Where the pads lie among the inductances."""
    via: Path | None = None
    """A via hole in the source lead, as an .s1p file."""
    bands: Annotated[_Bands, Flag("--band")] = Field(default={})
    """The band of fit, pads, leads or intrinsic."""
    fix: Annotated[dict[str, float], BeforeValidator(_fixed)] = Field(default={})
    """Hold an element, as in Rs=0.8ohm or Cpgd=0."""
    bounds: Annotated[_Bounds, Flag("--bound")] = Field(default={})
    """Bound an element, as in Ls=0:5pH or Rsub=0:."""
    vth: Annotated[Volts | None, Flag(metavar="VOLTS")] = None
    """The threshold, if it is not to come from the data."""
    swap_ports: bool = False
    """Port 2 was on the gate."""
    at: Annotated[tuple[Hertz, ...], Flag(metavar="FREQUENCY")] = ()
    """Where to give K, mu, MSG and MAG; by default 10 GHz."""
    bench_errors: Annotated[dict[str, float], BeforeValidator(_bench_errors), Flag("--bench-error")] = Field(default={})
    """A standard uncertainty of your bench, as in contact=0.1ohm or match=0.005."""
    computed: bool = False
    """The data come from a circuit simulator, and have none of a bench's errors."""
    richer: Annotated[tuple[str, ...], BeforeValidator(_richer), Flag(metavar="PART")] = ("auto",)
    """Give the shell lossy-pads, an access-line or skin-effect; or none. By default, what the data call for."""
    _via: Any = PrivateAttr(None)

    @model_validator(mode="after")
    def _check(self) -> Self:
        """The via's file is read now, so that a campaign does not learn of a fault in it after the first device."""
        from labauto.formats.measurements.touchstone import read_via

        both = sorted(self.fix.keys() & self.bounds.keys())
        if both:
            raise MisplacedError(f"{both[0]} is fixed as well; remove one", "bounds")
        if self.computed and self.bench_errors:
            raise MisplacedError("the data are said to be computed, and so have no errors; remove one", "bench_errors")
        try:
            self._via = read_via(self.via) if self.via else None
        except InputError as error:
            raise MisplacedError(str(error), "via") from error
        return self

    @property
    def options(self) -> "plan.Options":
        """These options, as the methods take them."""
        from .methods import plan
        from .methods.bench_errors import NO_ERRORS, BenchErrors

        bounds = {name: (lower, inf if upper is None else upper) for name, (lower, upper) in self.bounds.items()}
        bounds |= {name: (value, value) for name, value in self.fix.items()}
        errors = BenchErrors().changed(self.bench_errors, "as given")
        if self.computed:
            errors = NO_ERRORS
        richer: Any = tuple(word for word in self.richer if word != "none")
        if richer == ("auto",):
            richer = "auto"
        return plan.Options(
            method=self.method,
            pads=self.pads,
            via=self._via,
            bands=self.bands,
            bounds=bounds,
            vth=self.vth,
            swap_ports=self.swap_ports,
            at=self.at,
            bench_errors=errors,
            richer=richer,
        )

    def options_for(self, data: "DeviceData") -> "plan.Options":
        """Return `options` for one device. What the user does not say of the bench comes from its campaign's checks."""
        from .methods.checks import errors_from_checks

        options = self.options
        if self.computed or not data.checks:
            return options
        errors = errors_from_checks(data.checks)
        return replace(options, bench_errors=errors.changed(self.bench_errors, f"as given, and else {errors.origin}"))


class SmallSignalOptions(FetOptions):
    """The small-signal circuit of a FET, from its S-parameters.

    Example: labauto extract small-signal results.db --die=0,1 --json
    """

    kind = "small-signal"
    has_model_file = True
