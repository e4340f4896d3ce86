"""Whether a campaign's devices, limits and steps fit each other and the bench. No instrument is needed for this."""

import logging
from collections.abc import Mapping, Sequence
from itertools import combinations
from math import isclose

from labauto.bench.envelope import Envelope
from labauto.bench.file import BenchFile
from labauto.bench.kinds import TERMINALS, ByQuantity
from labauto.bench.limits import Amount, Limits
from labauto.bench.paths import BiasPath
from labauto.device import KINDS, Device
from labauto.errors import InputError, suggest
from labauto.mistakes import Mistakes
from labauto.settings import Locate
from labauto.units import show

from .step import Step, located
from .tables import Settings

_MOST_PER_WIDTH = {"drain_current": (2.5e3, "A"), "power": (20e3, "W")}
"""For each metre of a FET's width: more than nearly any stands."""

_log = logging.getLogger(__name__)


def check_places(settings: Settings, sites: int, bench: BenchFile, locate: Locate) -> None:
    """An operator finds a device by its name. A prober needs a place for each."""
    is_one_part = sites == len(settings.devices) == 1 and not settings.structures
    if "prober" not in bench.roles and not is_one_part:
        raise InputError(
            f"{bench.file.path}: there is no [prober] table, which only one packaged part can do without; "
            'add one; without motors, give it driver = "manual"'
        )
    if not bench.is_motorised:
        return
    if "wafer" not in settings.model_fields_set:
        raise InputError(f"{locate(('wafer',))}: this is required; add it, for the prober to step on")
    if settings.wafer.pitch:
        key = "offset"
        unused = "subsite"
        why = "[wafer] has a `pitch`"
    else:
        key = "subsite"
        unused = "offset"
        why = "[wafer] has no `pitch`"
    placed = [(keys, pads) for keys, pads in settings.pads() if not getattr(pads, "by_hand", False)]
    for keys, pads in placed:
        if unused in pads.model_fields_set:
            raise InputError(
                f"{locate((*keys, unused))}: {why}, so the prober steps by `{key}`; give that in its place, or mend "
                "[wafer]"
            )
    for (_, first), (keys, second) in combinations(placed, 2):
        dies = {getattr(pads, "die", None) for pads in (first, second)} - {None}
        if getattr(first, key) == getattr(second, key) and len(dies) < 2:
            raise InputError(f"{locate((*keys, key))}: {first.name} has this {key}; give each its own")


def check_limits(
    settings: Settings, paths: Mapping[str, BiasPath], has_bulk: bool, locate: Locate, mistakes: Mistakes
) -> list[Device]:
    """Each device that the bench can bias must have all the limits of its kind. Returns the devices that pass.

    `paths` are the ratings of the SMUs, and `has_bulk` says that one of labauto's own drivers is at the bulk.
    """
    limits = settings.limits
    known = [*(device.name for device in settings.devices), *KINDS]
    unknown = [name for name in limits.of if name not in known]
    for name in unknown:
        where = locate(("limits", "of", name))
        mistakes.add(InputError(f"{where}: it is no device and no kind; {suggest(name, known)}"))
    if unknown:  # the limits that a device lacks may stand there
        return []
    passed = []
    lacking: dict[str, list[str]] = {}
    for i, device in enumerate(settings.devices):
        envelope = Envelope(device, limits, paths)
        if envelope.missing_roles or (device.kind == "passive" and not envelope.has_limit("current")):
            passed.append(device)
            continue
        missing = envelope.missing_limits()
        bulk = TERMINALS[device.kind][-1]
        if bulk.role == "bulk" and "bulk" not in envelope.terminals and has_bulk:
            missing.append(bulk.limits[2])  # or the bulk would float
        for key in missing:
            lacking.setdefault(key, []).append(device.name)
        if not missing:
            with mistakes.noted():
                _check_own_limits(envelope, i, locate)
                passed.append(device)
    for key, names in lacking.items():
        mistakes.add(InputError(f"{locate(('limits', key))}: this is required; add it, for {', '.join(names)}"))
    return passed


def _check_own_limits(envelope: Envelope, index: int, locate: Locate) -> None:
    device = envelope.device
    for key in (*(terminal.limits[2] for terminal in envelope.terminals.values()), "power"):
        with located(locate(("limits", key))):
            envelope.amount(key)
    if device.kind == "fet":
        with located(locate(("devices", index, "pinch_off"))):
            envelope.check([device.pinch_off], [])
        _warn_of_a_lost_per_width(envelope.limits, device, locate)


def _warn_of_a_lost_per_width(limits: Limits, device: Device, locate: Locate) -> None:
    """A limit of "1200 mA" in place of "1200 mA/mm" is valid, but protects no small FET."""
    for key, (most, unit) in _MOST_PER_WIDTH.items():
        limit = getattr(limits, key)
        if isinstance(limit, Amount) and limit.per == "device" and device.width and limit.value > most * device.width:
            per_mm = limit.value / device.width / 1e3
            _log.warning(
                "%s: it is for the whole device, and so %.3g %s/mm on %s; if you mean it per width, add /mm",
                locate(("limits", key)),
                per_mm,
                unit,
                device.name,
            )


def check_step(step: Step, envelope: Envelope) -> None:
    """Raise unless the step can be run on this device, within its limits."""
    device = envelope.device
    for each in (step, *step.readouts):
        sequence = each.sequence
        with located(each.locate(())):
            if device.kind not in sequence.kinds:
                raise InputError(
                    f'{sequence.name} is not for {device.name}, of kind "{device.kind}"; '
                    f'add select = {{ kind = "{sequence.kinds[0]}" }} to this step'
                )
            if "bias" in sequence.roles and device.kind != "passive":
                envelope.require_roles()
        if "lcr" in sequence.roles and each.parameters.get("v") is not None:
            with located(each.locate(("v",))):
                envelope.check_meter(each.voltages("v"), each.parameters.get("level", 0.0))
        if "pulses" in sequence.roles and each.path is None and {"width", "period"} <= each.parameters.keys():
            with located(each.locate(("period",))):
                envelope.pulse_power(each.parameters["width"], each.parameters["period"])
        for name, value in each.parameters.items():
            if isinstance(value, ByQuantity):
                with located(each.locate((name,))):
                    for quantity in value:
                        envelope.terminal_of(quantity)
    step.check_biases(envelope.check_levels)


def check_cv_corrections(steps: Sequence[Step]) -> None:
    """A `cv` step needs the open and the short at each of its frequencies."""
    corrections = [step for step in steps if step.sequence.name == "cv_correction"]
    if any(step.path for step in corrections):  # a user's own may choose its frequencies in any way
        return
    known = [hertz for step in corrections for hertz in step.parameters.get("frequency", ())]
    for step in steps:
        if step.sequence.name != "cv" or step.path or not step.parameters.get("corrected"):
            continue
        for hertz in step.parameters["frequency"]:
            if not any(isclose(hertz, each) for each in known):
                raise InputError(
                    f"{step.locate(('frequency',))}: there is no open and short correction at {show(hertz, 'Hz')}; "
                    "add `cv_correction` with that frequency under [[setup]], or set corrected = false"
                )


def has_own_driver(bench: BenchFile, role: str) -> bool:
    """Whether one of labauto's own drivers fills this role."""
    return role in bench.roles and bench.roles[role].driver.__module__.startswith("labauto.")
