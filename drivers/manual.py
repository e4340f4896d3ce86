"""A prober, a chuck, a switch or a tuner without motors or a bus: the operator is asked to do each step."""

from math import nan
from typing import Annotated, ClassVar

from pydantic import BeforeValidator, Field

from labauto.bench.laboratory import Laboratory
from labauto.bench.operator import Request
from labauto.bench.roles.chuck import ChuckSpan
from labauto.bench.roles.switch import ROUTES, RouteName, require_route
from labauto.bench.roles.tuner import Characterised
from labauto.circuits.twoport import Complex
from labauto.layout import Site
from labauto.units import celsius, show

from .tuner_file import TunerFile


def _names(given: object) -> object:
    """The table of a switch driver serves too, so that `driver` is all that need change."""
    return tuple(given) if isinstance(given, dict) else given


class Manual(TunerFile):
    roles = ("prober", "chuck", "switch", "tuner", "load_tuner")
    parts: ClassVar[dict[str, type]] = {}
    _tuner = "tuner"
    identity = "the operator, by hand"
    by_hand = True

    class Options(ChuckSpan, Characterised):
        routes: Annotated[tuple[RouteName, ...], BeforeValidator(_names), Field(min_length=1)] = tuple(ROUTES)
        """For `switch`: the routes that the operator can connect."""

    def __init__(self, options: Options, laboratory: Laboratory) -> None:
        super().__init__(options)
        self.routes: tuple[str, ...] = options.routes
        self._route: str | None = None
        self._operator = laboratory.operator
        self._span = options
        self._in_contact = True  # until the operator says otherwise
        self._site: Site | None = None
        self._settled = False

    def in_contact(self) -> bool:
        return self._in_contact

    def separate(self) -> None:
        self._operator.ask(Request("The bias is off. Lift the probes.", "lift"))
        self._in_contact = False

    def move_to(self, site: Site) -> None:
        self._site = site  # moving and landing are one request: a person does both at the microscope

    def contact(self) -> None:
        self._in_contact = True
        self._operator.ask(Request(f"Move to {self._site}, and lower the probes.", "land", self._site))

    def set_temperature(self, temperature: float) -> None:
        """Unlike a controller, the operator answers only once the chuck is there."""
        self._span.require_within(temperature)
        self._settled = False
        text = f"Set the chuck to {celsius(temperature)} ({temperature:g} K), and wait until it is steady."
        self._settled = self._operator.ask(Request(text, "heat", temperature=temperature))

    def read_temperature(self) -> float:
        return nan  # what was asked for is no reading

    def is_settled(self) -> bool:
        return self._settled

    def select(self, route: str) -> None:
        require_route(route, self.routes)
        if route != self._route:
            self._route = None
            self._operator.ask(Request(f"Connect {ROUTES[route]}.", "connect", route=route))
            self._route = route

    def read_route(self) -> str | None:
        return self._route

    def tune(self, frequency: float, reflection: complex) -> Complex:
        position = self._file.nearest(frequency, reflection)
        carriage, *probes = position
        name = self._tuner.replace("_", " ")
        text = f"For {show(frequency, 'Hz')}, set the {name}'s carriage to {carriage}, and its probes to {probes}."
        self._operator.ask(Request(text, "tune", route=self._tuner, state=(frequency, position)))
        self._tuned_at = frequency
        return self._facing_source(self._file.at(frequency)[position])


class ManualLoad(Manual):
    _tuner = "load_tuner"


Manual.parts["load_tuner"] = ManualLoad
