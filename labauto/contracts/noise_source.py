"""The contract of a `noise_source`."""

from pathlib import Path
from typing import Any

from labauto.bench.roles.noise_source import NoiseSource

from . import expect


def switches_off(source: NoiseSource) -> None:
    source.switch_noise(False)


def is_hot_only_while_it_is_on(source: NoiseSource, wafer: Any) -> None:
    expect(not wafer.noise.source_on, "connecting leaves the source off")
    drives = dict(wafer.drives)
    for on in (True, True, False, True, False):
        source.switch_noise(on)
        expect(wafer.noise.source_on == on, f"the source is {'hot' if on else 'cold'} by the time that it returns")
        expect(wafer.drives == drives, "nothing changes at the gate or the drain")


def usual_keys(folder: Path) -> dict[str, Any]:
    return {"relay": 9}


HARMLESS = (switches_off,)
JUDGED = (is_hot_only_while_it_is_on,)
