"""A fitted compact model."""

from dataclasses import dataclass, field
from hashlib import sha256
from pathlib import Path
from typing import Any

from labauto.analysis.extraction import Model
from labauto.circuit_simulators import vacask
from labauto.errors import InputError

from .expressions import Expression
from .module import locate, open_module
from .observed import Plot
from .recipe import Kind
from .shell import Shell
from .specimens import Size
from .wiring import Wiring

ERRORS = ("dc_error", "gm_error", "log_error", "relative_error", "cv_error", "s_error")


@dataclass(frozen=True)
class Definition:
    """Which model the parameters belong to, and how it goes into a netlist."""

    model: str
    """Its name or its file, as `--model` takes it."""
    module: str
    sha256: str | None
    """That of its file, with all that it includes. A model that comes with VACASK has none."""
    device: Kind
    polarity: int
    roles: list[str]
    sizes: dict[str, Expression]
    integers: list[str]
    """Those of the card's parameters that are whole numbers."""
    ngspice: str | None = None
    """What follows `.model fitted`, if the model is built into ngspice."""
    not_in_ngspice: list[str] = field(default_factory=list)

    def wiring(self) -> Wiring:
        """Open the model again, to simulate it. This runs the model's file, which must be trusted."""
        file = locate(self.model)
        if fingerprint(file) != self.sha256:
            raise InputError(f"{self.model} has changed since the fit; fit it again, with --start-card")
        return Wiring(open_module(file, self.module), self.roles, self.sizes)


@dataclass(frozen=True)
class Fitted:
    """How the model meets one size at one temperature."""

    label: str
    size: Size
    temperature: float
    instance: dict[str, float]
    """The parameters that give a device this size."""
    points: int
    errors: dict[str, float]
    plots: list[Plot]
    shell: Shell | None = None
    """What stands round the model, if S-parameters told it."""
    measured_over: dict[str, tuple[float, float]] = field(default_factory=dict)
    """The lowest and the highest `vgs` and `vds` of its data."""


@dataclass(frozen=True, kw_only=True)
class CompactModel(Model):
    definition: Definition
    parameters: dict[str, float]
    """The card: all that was fitted or fixed. Any other parameter has the model's default."""
    uncertainty: dict[str, float | None]
    """The standard uncertainty of each fitted parameter. It is None if the data do not determine it."""
    on_bound: list[str]
    correlated: list[list[str]]
    """The groups of parameters that the data cannot tell apart."""
    errors: dict[str, float]
    """Those of `ERRORS` that the data have."""
    left_out: dict[str, Any]
    """The errors of a first fit on the `biases` and the `sizes` that it had not seen."""
    devices: list[Fitted]
    simulations: int
    failed_simulations: int
    run_id: int | None = None

    @property
    def determined(self) -> list[str]:
        return [name for name, spread in self.uncertainty.items() if spread is not None]

    @property
    def undetermined(self) -> list[str]:
        return [name for name, spread in self.uncertainty.items() if spread is None]


def fingerprint(file: Path | str) -> str | None:
    if isinstance(file, str):
        return None
    content = file.read_bytes() if file.suffix.lower() == ".osdi" else vacask.expanded(file).encode()
    return sha256(content).hexdigest()
