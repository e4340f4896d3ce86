"""Where a model came from, as its file and its exports tell it."""

from collections.abc import Sequence
from hashlib import sha256
from typing import Any

import numpy as np

from labauto.plugins import software
from labauto.readings import Measurement

from .options import Options
from .sources import DeviceData


def provenance(options: Options, devices: Sequence[DeviceData]) -> dict[str, Any]:
    """The software, the options and the sources of a model, and whether any source is simulated."""
    return {
        "software": software(),
        "kind": options.kind,
        "options": options.model_dump(mode="json", exclude_defaults=True),
        "simulated": any(data.simulated for data in devices),
        "sources": [_source(data) for data in devices],
    }


def runs_of(measurements: Sequence[Measurement]) -> list[int]:
    return sorted({m.run_id for m in measurements if m.run_id is not None})


def files_of(measurements: Sequence[Measurement]) -> list[str]:
    return sorted({str(m.conditions["file"]) for m in measurements if "file" in m.conditions})


def fingerprint(data: DeviceData) -> str:
    """The SHA-256 of the S-parameters, or without any that of the points, whatever holds them."""
    digest = sha256()
    if not any(measurement.trace for measurement in data.measurements):
        for measurement in data.measurements:
            point = measurement.point
            further = [value for _, value in sorted(measurement.conditions.items()) if isinstance(value, float)]
            numbers = np.array([point.vgs, point.vds, point.igs, point.ids, *further], "<f8")
            digest.update(np.nan_to_num(numbers).tobytes())
    for measurement in data.measurements:
        if measurement.trace:
            digest.update(np.asarray(measurement.trace.frequency, "<f8").tobytes())
            digest.update(np.asarray(measurement.trace.s, "<c16").tobytes())
    return digest.hexdigest()


def _source(data: DeviceData) -> dict[str, Any]:
    return {
        "name": data.label,
        "temperature": data.temperature,
        "files": files_of(data.measurements),
        "runs": runs_of(data.measurements),
        "sha256": fingerprint(data),
    }
