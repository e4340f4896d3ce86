"""The resistance between each SMU and its probe tip, by which the voltages at the device are then corrected."""

from math import nan
from typing import Annotated, Any

from labauto import Amperes, InputError, Point, Probes, Run, sequence
from labauto.errors import suggest
from labauto.settings import within
from labauto.structure import Structure


def _check(structures: dict[str, Structure], parameters: dict[str, Any]) -> None:
    shorts = [name for name, structure in structures.items() if structure.kind in ("short", "short dummy")]
    name = parameters["short"]
    if name not in shorts:
        remedy = 'add [[structures]] with kind = "short"'
        if shorts:
            remedy = suggest(name, shorts)
        raise InputError(f"there is no short named '{name}'; {remedy}")


@sequence(check=_check)
def cable_resistance(
    run: Run,
    probes: Probes,
    *,
    short: str = "short",
    current: Annotated[Amperes, within(1e-6, 1, "1 uA to 1 A")] = 0.02,
) -> None:
    """Measure the resistance of each bias cable, by a current each way into a short.

    Args:
        short: The name of the short, out of [[structures]].
        current: The current that is forced.
    """
    probes.land(short)
    found = probes.measure_cables(current)
    for gate, drain in zip(found["gate"][1], found["drain"][1], strict=True):
        run.log(Point(nan, nan, gate.current, drain.current, gate.voltage, drain.voltage), structure=short)
    for terminal, (resistance, _) in found.items():
        run.result(f"Rcable_{terminal}", resistance, "Ω")
