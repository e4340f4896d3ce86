"""One model over size, bias, noise, temperature and process, from all the devices at hand."""

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TypeVar

import numpy as np

from labauto.circuits.fet_model import FetModel
from labauto.circuits.geometry import Geometry
from labauto.errors import ExtractionError
from labauto.extractions.noise.methods.model import as_evidence
from labauto.extractions.noise.methods.result import NoiseModel
from labauto.readings import AMBIENT

from . import changes, noise
from .changes import Observed
from .model import POOR_ERROR, ScalingModel, median_error, scaling
from .noise import NoiseCheck
from .process import FEWEST_DIES, Lot, lot_of
from .samples import Sample, base_family, for_process, for_temperature
from .temperature import temperature_law

_POOR_NOISE_DB = 0.2
_MOST_NAMES = 4

T = TypeVar("T")


@dataclass(frozen=True)
class AtTemperature:
    """A device at one temperature. `error` is the median of the finished model's over its biases."""

    observed: Observed
    error: float
    left_out: bool


@dataclass(frozen=True)
class WholeModel(ScalingModel):
    """A scalable model, with what its noise, its temperature law and its process rest on."""

    die: str = ""
    """The die that its sizes were measured on."""
    names: Mapping[Geometry, str] = field(default_factory=dict)
    """What a database calls the device of each size."""
    noise_fits: Mapping[Sample, NoiseModel] = field(default_factory=dict)
    noise_checks: Sequence[NoiseCheck] = ()
    temperatures: Sequence[AtTemperature] = ()
    slope_uncertainty: Mapping[str, float] = field(default_factory=dict)
    """That of the first term of the temperature law."""
    lot: Lot | None = None


@dataclass(frozen=True)
class Choices:
    """What the user asks for. What is left out takes no part in the model, and so shows how well it predicts."""

    left_out_sizes: Collection[Geometry] = ()
    left_out_temperatures: Collection[float] = ()
    hold_resistances: bool = False
    process_size: Geometry | None = None

    def leaves_out(self, sample: Sample) -> bool:
        return sample.geometry in self.left_out_sizes or any(map(sample.is_at, self.left_out_temperatures))


def whole_model(samples: Sequence[Sample], choices: Choices) -> WholeModel:
    """Model the sizes of one die. Then add noise, temperature and process, as far as there are data for them."""
    used = [sample for sample in samples if not choices.leaves_out(sample)]
    if not used:
        raise ExtractionError("every device is left out, so there is nothing to make a model from")
    base = base_family(used)
    on_its_die = [s for s in samples if s.die == base[0].die]
    members = [s for s in on_its_die if s in base or (choices.leaves_out(s) and s.is_at(base[0].temperature))]
    heated = for_temperature(used, base)
    across_dies = for_process(used, base, choices.process_size)
    is_lot = len({sample.die for sample in used}) > 1
    sizes = _sizes(members, choices, one_is_enough=bool(heated) or len(across_dies) >= FEWEST_DIES)

    builder = _Builder(
        replace(sizes.fet, temperature=base[0].temperature), base[0], bool(sizes.members[0].model.dummies)
    )
    circuits = {sample: member.model for sample, member in zip(members, sizes.members, strict=True)}
    own_noise = builder.each(
        [sample for sample in members if sample.noise],
        lambda sample: noise.fit_noise(sample, noise.as_modelled(builder.model, sample, circuits[sample])),
        "the noise of {} is left out: {}",
    )
    builder.add_noise({s: fit for s, fit in own_noise.items() if s in base}, [s for s in used if s not in base])

    tested = [s for s in on_its_die if choices.leaves_out(s) and s not in members]
    observed = builder.observe([*heated, *tested], "the temperature law")
    slope_uncertainty = builder.add_temperature([each for each in observed if each.sample in heated])
    lot = None
    if is_lot:
        if len(across_dies) >= FEWEST_DIES:
            lot = builder.add_process(builder.observe(across_dies, "the process"))
        else:
            builder.warnings.append(_too_few(across_dies, base[0].die))

    model = builder.model
    at_temperatures = [_at_temperature(model, each, choices) for each in observed]
    fits = {each.sample: each.noise for each in observed if each.noise} | builder.noise_fits | own_noise
    checks = []
    if model.has_noise:
        checks = [check for sample, fit in fits.items() for check in noise.checks(model, sample, fit)]
    unused = [s for s in used if s.die == base[0].die and s not in (*base, *heated, *across_dies, *builder.noise_fits)]
    if unused:
        builder.warnings.append(f"left out, since a size needs two temperatures to show their effect: {_named(unused)}")
    of_data = _grouped((sample, text) for sample in samples for text in sample.warnings if sample not in members)
    of_members = [f"{sample.geometry}: {text}" for sample in members for text in sample.warnings]
    warnings = _misses(at_temperatures, checks) + builder.warnings + sizes.warnings + of_members + of_data
    return WholeModel(
        **vars(replace(sizes, fet=model, warnings=list(dict.fromkeys(warnings)))),
        die=base[0].die,
        names={sample.geometry: sample.name for sample in members},
        noise_fits=builder.noise_fits,
        noise_checks=checks,
        temperatures=at_temperatures,
        slope_uncertainty=slope_uncertainty,
        lot=lot,
    )


class _Builder:
    """Adds one part after another to a model. A device that fails is left out of that part, with a warning."""

    def __init__(self, model: FetModel, like: Sample, with_dummies: bool) -> None:
        self.model = model
        self.warnings: list[str] = []
        self.noise_fits: dict[Sample, NoiseModel] = {}
        self._like = like
        self._with_dummies = with_dummies
        self._circuits: dict[Sample, Observed] = {}
        self._with_noise: dict[Sample, Observed] = {}

    def each(self, samples: Iterable[Sample], work: Callable[[Sample], T], failure: str) -> dict[Sample, T]:
        found = {}
        failed: dict[str, list[Sample]] = {}
        for sample in samples:
            try:
                found[sample] = work(sample)
            except ExtractionError as error:
                failed.setdefault(str(error), []).append(sample)
        self.warnings += [failure.format(_named(those), why) for why, those in failed.items()]
        return found

    def add_noise(self, fits: dict[Sample, NoiseModel], others: Sequence[Sample]) -> None:
        """Take the noise of the model's own devices; or else that of the other which is nearest in temperature."""
        candidates = [sample for sample in others if sample.noise]
        candidates.sort(key=lambda sample: round(abs(sample.temperature - self.model.measured_at)))
        while candidates and not fits:
            fits = self.each([candidates.pop(0)], self._own_noise, "the noise of {} is left out: {}")
        if not fits:
            return
        self.noise_fits = fits
        self.model = noise.with_noise_tables(self.model, fits, self.warnings)
        if self.model.temperature == AMBIENT:  # the data do not state it, so the noise's ambient is the better guess
            self.model = replace(self.model, temperature=self.model.families[0].noise[0].intrinsic["Ta"])
        self.warnings += _grouped((sample, text) for sample, fit in fits.items() for text in fit.warnings)

    def observe(self, samples: Sequence[Sample], part: str) -> list[Observed]:
        """Find how each device differs from the model."""
        found = self.each(samples, self._circuit, f"{{}}: left out of {part}, since {{}}")
        if self.model.has_noise:
            noisy = [sample for sample in found if sample.noise]
            found |= self.each(noisy, self._noisy, f"the noise of {{}} is left out of {part}: {{}}")
        return list(found.values())

    def add_temperature(self, devices: Sequence[Observed]) -> dict[str, float]:
        """Return the uncertainty of each slope."""
        if len({(each.sample.die, each.sample.geometry) for each in devices}) == len(devices):
            return {}
        law, uncertainty = temperature_law(devices, self.model.measured_at)
        self.model = replace(self.model, temperature_law=law)
        return uncertainty

    def add_process(self, devices: Sequence[Observed]) -> Lot | None:
        if devices and not devices[0].sample.is_at(self.model.measured_at):
            heat = self.model.change(devices[0].sample.temperature)
            devices = [replace(d, change={k: size - heat[k] for k, size in d.change.items()}) for d in devices]
        lot = lot_of(self.model, devices, self.warnings)
        if lot:
            self.model = replace(self.model, process=lot.process)
            if len(self.model.families[0].points) == 1:
                self.warnings.append("the dies were measured at one bias, so their spread holds for that bias alone")
        return lot

    def _circuit(self, sample: Sample) -> Observed:
        if sample not in self._circuits:
            observed = changes.observe(self.model, sample, self._like, self._with_dummies)
            error = float(np.median([point.error for point in observed.alone.model.points]))
            if error > 2 * POOR_ERROR:
                raise ExtractionError(f"the circuit misses its S-parameters by over {2 * POOR_ERROR:.0%}")
            self._circuits[sample] = observed
        return self._circuits[sample]

    def _own_noise(self, sample: Sample) -> NoiseModel:
        return noise.fit_noise(sample, self._circuit(sample).alone.model)

    def _noisy(self, sample: Sample) -> Observed:
        if sample not in self._with_noise:
            observed = self._circuit(sample)
            fit = noise.fit_noise(sample, observed.alone.model, noise.gate_for(self.model, self.noise_fits, sample))
            self._with_noise[sample] = changes.with_noise(self.model, observed, fit)
        return self._with_noise[sample]


def _sizes(members: Sequence[Sample], choices: Choices, one_is_enough: bool) -> ScalingModel:
    """Model the sizes. One is enough where there are several dies or temperatures."""
    left_out = [sample.geometry for sample in members if choices.leaves_out(sample)]
    count = len(members) - len(left_out)
    if count < 2 and not one_is_enough:
        raise ExtractionError(
            f"scaling needs two or more geometries, and there are {count}; "
            f"one is enough if it is on {FEWEST_DIES} or more dies, or was measured at several temperatures"
        )
    evidence = {s.geometry: as_evidence(s.noise) for s in members if s.noise}
    measurements = {sample.geometry: sample.measurements for sample in members}
    return scaling(measurements, members[0].options, left_out, choices.hold_resistances, evidence)


def _at_temperature(model: FetModel, observed: Observed, choices: Choices) -> AtTemperature:
    sample = observed.sample
    error = median_error(model, sample.geometry, observed.alone, sample.temperature)
    return AtTemperature(observed, error, choices.leaves_out(sample))


def _too_few(samples: Sequence[Sample], die: str) -> str:
    return (
        f"a process needs one size on {FEWEST_DIES} or more dies, and none is on more than {len(samples)}; "
        f"so the model is of {die} alone, and has no corners and no statistics"
    )


def _misses(devices: Sequence[AtTemperature], checks: Sequence[NoiseCheck]) -> list[str]:
    """Warn of the finished model's worst miss of each kind."""
    warnings = []
    poor = [device for device in devices if device.error > POOR_ERROR]
    if poor:
        worst = max(poor, key=lambda device: device.error)
        warnings.append(f"with its temperature law, the model misses {worst.observed.sample} by {worst.error:.1%}")
    noisy = [check for check in checks if check.error_db > _POOR_NOISE_DB]
    if noisy:
        check = max(noisy, key=lambda check: check.error_db)
        others = f" ({len(noisy)} biases miss by over {_POOR_NOISE_DB} dB)" * (len(noisy) > 1)
        warnings.append(f"the model misses the noise figures of {check.sample} by {check.error_db:.2f} dB rms{others}")
    return warnings


def _grouped(warnings: Iterable[tuple[Sample, str]]) -> list[str]:
    """Say each warning once, with the devices that it concerns."""
    samples: dict[str, list[Sample]] = {}
    for sample, text in warnings:
        samples.setdefault(text, []).append(sample)
    return [f"{_named(those)}: {text}" for text, those in samples.items()]


def _named(samples: Sequence[Sample]) -> str:
    names = "; ".join(map(str, samples[:_MOST_NAMES]))
    if len(samples) > _MOST_NAMES:
        return f"{names} and {len(samples) - _MOST_NAMES} more"
    return names
