"""Which setting would save a campaign the most bench time. Each is tried in a rehearsal of a few dies."""

from collections.abc import Callable, Iterator, Mapping
from copy import copy
from dataclasses import dataclass, replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from labauto.errors import InputError, LabautoError
from labauto.units import show

from .file import Campaign
from .laboratories import File
from .runner import rehearse
from .scheduler import Progress
from .summary import Summary

_LEAST_SAVING = 0.001
"""Of the bench time. A setting that saves less is not listed."""


@dataclass(frozen=True)
class Saving:
    """What one setting would save the whole campaign, in seconds, and the `price` that it has for the data."""

    setting: str
    seconds: float
    price: str


@dataclass(frozen=True)
class _Candidate:
    setting: str
    price: str
    campaign: Campaign


def find_savings(path: File, dies: int, progress: Progress) -> tuple[Summary, list[Saving]]:
    """Rehearse a campaign, and then each setting on so many of its dies. The largest saving comes first."""
    if dies < 1:
        raise InputError(f"the settings cannot be tried on {dies} dies; give 1 or more")
    campaign = Campaign(path)
    campaign.extractions = []  # they take no bench time
    campaign.family_extractions = []
    whole = _rehearse(campaign, progress)
    sample = _with_few_dies(campaign, whole, dies)
    before = whole if sample.sites == campaign.sites else _rehearse(sample, progress)
    savings = []
    for candidate in _candidates(sample):
        try:
            after = _rehearse(candidate.campaign, _saying(candidate.setting, progress))
        except LabautoError:  # such as a bandwidth that the analyser has not
            continue
        seconds = _saved(whole.time_spent, before.time_spent, after.time_spent)
        if seconds > _LEAST_SAVING * whole.bench_time and len(after.damage) <= len(before.damage):
            savings.append(Saving(candidate.setting, seconds, candidate.price))
    return whole, sorted(savings, key=lambda saving: -saving.seconds)


def _rehearse(campaign: Campaign, progress: Progress) -> Summary:
    with TemporaryDirectory() as folder:
        return rehearse(campaign, Path(folder, "results.db"), progress)


def _saying(setting: str, progress: Progress) -> Callable[[float, str], None]:
    return lambda done, _: progress(done, f"trying {setting}")


def _with_few_dies(campaign: Campaign, rehearsed: Summary, count: int) -> Campaign:
    """Dies with a dead device come last, since that gets no steps."""
    dead = {outcome.die for outcome in rehearsed.devices if outcome.dead}
    dies = list(dict.fromkeys(site.die for site in campaign.sites))
    chosen = sorted(dies, key=lambda die: die in dead)[:count]
    sample = copy(campaign)
    sample.sites = [site for site in campaign.sites if site.die in chosen]
    return sample


def _saved(whole: Mapping[str, float], before: Mapping[str, float], after: Mapping[str, float]) -> float:
    """Each activity of the whole campaign is taken to shrink by the same share as on the few dies."""
    shares = {activity: 1 - after.get(activity, 0.0) / seconds for activity, seconds in before.items()}
    return sum(share * whole.get(activity, 0.0) for activity, share in shares.items())


def _candidates(campaign: Campaign) -> Iterator[_Candidate]:
    ramp = campaign.settings.ramp

    def changed(table: str, key: str, value: Any, spelt: str, price: str) -> _Candidate:
        settings = campaign.settings
        other = copy(campaign)
        other.settings = settings.model_copy(update={table: getattr(settings, table).model_copy(update={key: value})})
        return _Candidate(f"{table}.{key} = {spelt}", price, other)

    if ramp.between_steps != "biased":
        yield changed("ramp", "between_steps", "biased", '"biased"', "a step starts on a warm device")
    if ramp.between_steps == "off":
        yield changed("ramp", "between_steps", "pinched off", '"pinched off"', "the gate does not rest at 0 V")
    if not ramp.overlap:
        yield changed("ramp", "overlap", True, "true", "no settling beyond ramp.settle")
    yield changed("ramp", "rate", 2 * ramp.rate, f'"{2 * ramp.rate:g} V/s"', "steeper ramps")
    yield changed("ramp", "settle", ramp.settle / 2, f'"{ramp.settle / 2 * 1e3:g} ms"', "less settling")
    bandwidth = campaign.settings.vna.if_bandwidth
    if bandwidth:
        spelt = f'"{show(2 * bandwidth, "Hz", 6)}"'
        yield changed("vna", "if_bandwidth", 2 * bandwidth, spelt, "3 dB more noise; calibrate again")

    for i, step in enumerate(campaign.steps):
        if step.parameters.get("reorder") is False:
            reordered = copy(campaign)
            reordered.steps = list(campaign.steps)
            reordered.steps[i] = replace(step, parameters=step.parameters | {"reorder": True})
            yield _Candidate(f"{step}: reorder = true", "traps see another order", reordered)
