"""The person at the bench, who does what has no motor."""

import sys
from dataclasses import dataclass
from typing import Literal

from labauto.device import Site
from labauto.errors import InputError


@dataclass(frozen=True)
class Request:
    """`text` is for a person; `action` and `site` say the same to a simulated one."""

    text: str
    action: Literal["lift", "land"]
    site: Site | None = None


class Operator:
    """Asks on the console."""

    def ask(self, request: Request) -> None:
        """Return once it is done."""
        print(f"{request.text} Then press Enter. ", end="", file=sys.stderr, flush=True)
        try:
            input()
        except (EOFError, OSError) as error:
            raise InputError("the bench needs an operator, and there is no keyboard; run it in a terminal") from error
