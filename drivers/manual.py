"""A prober without motors: the operator is asked to do each move."""

from labauto.bench.laboratory import Laboratory
from labauto.bench.operator import Request
from labauto.layout import Site
from labauto.settings import Table


class Manual:
    roles = ("prober",)
    Options = Table
    identity = "manual prober"

    def __init__(self, options: Table, laboratory: Laboratory) -> None:
        self._operator = laboratory.operator
        self._in_contact = True  # until the operator says otherwise
        self._site: Site | None = None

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
