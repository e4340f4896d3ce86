"""What the noise sequences are told: the biases, the receiver's settings, the ENR and the chains."""

from collections.abc import Iterator, Sized
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import AfterValidator, Field

from labauto import Bias, Hertz, InputError, Point, Run, Seconds
from labauto.bench.chains import Chains, bias_tee, from_file
from labauto.bench.frequencies import require_rising
from labauto.circuits.twoport import Complex, Real, cascade
from labauto.formats.bench.enr import EnrTable, read_enr
from labauto.settings import Table, within
from labauto.structure import Structure
from labauto.units import Kelvin

from ..parameters import check_biases

_ROOM = (288.0, 308.0)


def _require_rising_rows(rows: tuple[tuple[float, float], ...]) -> tuple[tuple[float, float], ...]:
    require_rising(tuple(frequency for frequency, _ in rows))
    return rows


EnrRows = Annotated[
    tuple[tuple[Hertz, Annotated[float, within(-20, 60, "-20 to 60 dB")]], ...],
    AfterValidator(_require_rising_rows),
    Field(description='The ENR in dB, as in [["50 GHz", 14.6], ["75 GHz", 13.2]], in place of `enr_file`.'),
]
EnrFile = Annotated[
    Path, Field(description="The noise source's `.enr` file. Without this and `enr_table`, the receiver gives the ENR.")
]
InputChain = Annotated[
    Path, Field(description="A Touchstone file of what lies before the gate's bias tee. Port 1 faces the noise source.")
]
OutputChain = Annotated[
    Path, Field(description="A Touchstone file of what lies behind the drain's bias tee. Port 1 faces the device.")
]
CalibrationChain = Annotated[
    Path, Field(description="A Touchstone file of the route `calibration`. Port 1 faces the noise source.")
]
ChainEnds = Annotated[
    Chains,
    Field(
        description='With "two_tier", the bias tees and probes come from that set-up step. With "files", the '
        "files of the chains reach the probe tips."
    ),
]


class ReceiverSettings(Table):
    """How the noise receiver measures."""

    bandwidth: Annotated[Hertz, Field(gt=0)] = 4e6
    """The receiver's bandwidth."""
    averages: Annotated[int, Field(ge=1)] = 32
    """How many readings are averaged."""
    recalibrate: Annotated[Seconds, within(1, 86_400, "1 s to 24 h")] = 600.0
    """The receiver is calibrated again before a reading that would end later than this after its last calibration."""
    linear_range: Annotated[float, within(0, 80, "0 to 80 dB")] = 20.0
    """The dB above the hot source alone up to which the receiver does not compress."""
    ambient: Annotated[Kelvin, within(4, 400, "4 K to 400 K")] | None = None
    """The temperature of the chains and the isolator. By default it is the wafer's, which must then be from 288 to
    308 K."""
    cold_temperature: Annotated[Kelvin, within(4, 400, "4 K to 400 K")] | None = None
    """Of the noise source when it is off. If it is not given, its own thermometer says, or else it is the ambient."""
    enr_from: Literal["cold", "290K"] = "290K"
    """`cold` if Thot − Tcold = T0·ENR, where makers have Thot = T0·(1 + ENR)."""

    def ambient_in(self, run: Run) -> float:
        if self.ambient is None and not _ROOM[0] <= run.temperature <= _ROOM[1]:
            raise InputError(
                f"the wafer is at {run.temperature:.0f} K, and the cables cannot be; "
                "give the room's temperature as `receiver.ambient`"
            )
        return self.ambient or run.temperature


DEFAULTS = ReceiverSettings()


def check_files(structures: dict[str, Structure], parameters: dict[str, Any]) -> None:
    """Before any instrument is touched: the ENR and the chains must cover the frequencies."""
    check_biases(structures, parameters)
    frequency = np.array(parameters["frequency"])
    table = given_enr(parameters["enr_file"], parameters["enr_table"])
    if table:
        table.at(frequency)
    for name in (name for name in parameters if name.endswith("_chain")):
        from_file(parameters[name], frequency)
    at_tips = ["output_chain"]
    if parameters.get("termination") != "vna":  # the VNA's port needs no chain: its calibration knows it
        at_tips.insert(0, "probe_chain" if "probe_chain" in parameters else "input_chain")
    for name in at_tips:
        if parameters["chains"] == "files" and parameters[name] is None:
            raise InputError(f'with chains = "files", `{name}` must name a Touchstone file; add it')


def given_enr(file: Path | None, rows: EnrRows | None) -> EnrTable | None:
    if file and rows:
        raise InputError("give `enr_file` or `enr_table`, and not both")
    if file:
        return read_enr(file)
    return EnrTable(*np.array(rows).T) if rows else None


def chain_to_tip(
    run: Run, side: Literal["input", "output"], file: Path | None, chains: Chains, frequency: Real
) -> Complex:
    """Its port 1 faces the noise source."""
    block = bias_tee(run.from_setup("two_tier"), side, frequency) if chains == "two_tier" else None
    beyond = from_file(file, frequency)
    parts = (beyond, block) if side == "input" else (block, beyond)
    return cascade(*(part for part in parts if part is not None))


@dataclass(frozen=True)
class Plane(Sized):
    """Each gate voltage, or else each current density, at each Vds."""

    run: Run
    bias: Bias
    vgs: tuple[float, ...] | None
    jd: tuple[float, ...] | None
    vds: tuple[float, ...]

    def __len__(self) -> int:
        return len(self.vgs or self.jd or ()) * len(self.vds)

    def __iter__(self) -> Iterator[tuple[Point, dict[str, Any]]]:
        """Each point, with what is to be logged of how it was asked for."""
        if self.jd is None:
            return ((point, {}) for point in self.bias.grid(self.vgs or (), self.vds))
        grid = self.bias.servo_grid(self.jd, self.vds, self.run.limit_reached)
        return ((point, {"jd_set": wanted}) for wanted, point in grid)
