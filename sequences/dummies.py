"""A device's open and short dummies, by which its pads and leads are taken off."""

from collections.abc import Mapping
from typing import Any

from labauto import InstrumentError, Probes, Run, Vna, sequence
from labauto.structure import Structure, choose


def _choose(structures: Mapping[str, Structure], open_: str | None, short: str | None) -> dict[str, Structure]:
    """Find the dummies, by their labels in the log. A wafer may have an open without a short."""
    chosen = {"open": choose(structures, "open", open_, "open dummy")}
    if short is not None or any(each.kind == "short dummy" for each in structures.values()):
        chosen["short"] = choose(structures, "short", short, "short dummy")
    return chosen


def _check(structures: dict[str, Structure], parameters: dict[str, Any]) -> None:
    _choose(structures, parameters["open"], parameters["short"])


@sequence(check=_check)
def dummies(run: Run, probes: Probes, vna: Vna, *, open: str | None = None, short: str | None = None) -> None:
    """Measure the S-parameters of the dummies on the device's die.

    Args:
        open: The name of the open dummy. It is needed only where there are several.
        short: The name of the short dummy, likewise.
    """
    for label, dummy in run.progress(_choose(probes.structures, open, short).items()):
        probes.land(dummy.name)
        trace = vna.measure()
        run.log(s=trace, structure=label)
        if label == "short" and not trace.flags and abs(trace.s[0].diagonal() - 1).min() < 0.5:
            raise InstrumentError(f"'{dummy.name}' looks like an open; check the contact, and where it lies")
