"""A prober without motors, or a chuck without a bus: the operator is asked to do each step."""

from math import nan

from labauto.bench.laboratory import Laboratory
from labauto.bench.operator import Request
from labauto.bench.roles.chuck import ChuckSpan, celsius
from labauto.layout import Site


class Manual:
    roles = ("prober", "chuck")
    Options = ChuckSpan
    identity = "the operator, by hand"

    def __init__(self, options: ChuckSpan, laboratory: Laboratory) -> None:
        self._operator, self._span = laboratory.operator, options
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
