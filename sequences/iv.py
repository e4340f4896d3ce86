"""Any terminal of any device, swept in voltage or in current while the others are stepped."""

from collections.abc import Container, Iterator, Mapping
from itertools import product
from typing import Annotated, Any

from pydantic import AfterValidator

from labauto import DeviceBias, InputError, Levels, Run, Seconds, Vna, sequence
from labauto.bench.kinds import TERMINALS, ByQuantity, LevelTable, tell_flags
from labauto.readings import Flag
from labauto.readings.branches import BRANCH
from labauto.readings.sample import Sample
from labauto.settings import within

NO_LEVELS = LevelTable()
_TERMINALS = [terminal for of_kind in TERMINALS.values() for terminal in of_kind]
_HELD = {Flag.COMPLIANCE, Flag.GATE_COMPLIANCE, Flag.DRAIN_COMPLIANCE}


def _one_each(levels: LevelTable) -> LevelTable:
    for name, values in levels.items():
        if len(values) > 1:
            raise ValueError(f"{name} takes one value here")
    return levels


def _magnitudes(levels: LevelTable) -> ByQuantity:
    """These are no bias, so only their names are checked against the device."""
    magnitudes = ByQuantity({name: abs(values[0]) for name, values in levels.items()})
    if not all(magnitudes.values()):
        raise ValueError("none of these may be zero")
    return magnitudes


OneBias = Annotated[Levels, AfterValidator(_one_each)]
Magnitudes = Annotated[OneBias, AfterValidator(_magnitudes)]
LineCycles = Annotated[float, within(1e-3, 100, "0.001 to 100 line cycles")]
Settling = Annotated[Seconds, within(0, 600, "0 to 10 min")]


def _check(_: object, parameters: Mapping[str, Any]) -> None:
    if len(parameters["sweep"]) != 1:
        raise InputError("`sweep` takes one voltage or current; put the others under `at`")
    [name] = parameters["sweep"]
    if name in (parameters["at"] or ()):
        raise InputError(f"{name} is under both `sweep` and `at`; remove one")
    for terminal in _TERMINALS:
        if terminal.voltage in (parameters["range"] or ()):
            raise InputError(f"only a current has a `range` to choose; give that of {terminal.current}")
    _check_compliances(parameters["compliance"] or (), forced={name, *(parameters["at"] or ())})


def _check_compliances(names: Container[str], forced: set[str]) -> None:
    """An SMU limits only what it does not force. A terminal forces its voltage, unless the step forces its current."""
    for terminal in _TERMINALS:
        if terminal.current in forced:
            name = terminal.current
            other = terminal.voltage
        else:
            name = terminal.voltage
            other = terminal.current
        if name in names:
            raise InputError(
                f"this step forces {name}, so `compliance.{name}` cannot act; remove it, or limit {other} in its place"
            )


@sequence(check=_check, kinds="all")
def iv(
    run: Run,
    bias: DeviceBias,
    *,
    sweep: Levels,
    at: Levels | None = None,
    back: bool = False,
    nplc: LineCycles | None = None,
    settle: Settling | None = None,
    range: Magnitudes | None = None,
    compliance: Magnitudes | None = None,
) -> None:
    """Sweep the voltage or the current of any terminal, of any kind of device.

    Where a compliance has to act, that point is flagged, and the levels that lie further out are left out.

    Args:
        sweep: The one voltage or current that is swept, as in sweep.v = [...].
        at: The other terminals. Each combination gives one curve. One that is not named is at 0 V, or a gate at
            pinch-off. With `vcb`, the collector follows the base.
        back: Whether to go out and back. The points then get `branch`, which is "out" or "back".
        nplc: How many cycles of the mains each reading lasts. By default it is the bench file's.
        settle: The wait before each reading. By default it is that of [ramp].
        range: A fixed range for some currents, as in range.ic = "1 mA". By default the range is automatic.
        compliance: A lower limit for what is measured: the current where a voltage is forced, or the voltage where a
            current is.
    """
    [(name, levels)] = sweep.items()
    steps = at or NO_LEVELS
    _declare_plots(run, bias, name, levels, [*steps], back)
    with bias.adjusted(nplc=nplc, settle=settle, ranges=_plain(range), compliance=_plain(compliance)):
        for held in run.progress(list(combinations(steps))):
            if not back:
                _curve(run, bias, name, levels, held, {})
                continue
            reached = _curve(run, bias, name, levels, held, {BRANCH: "out"})
            _curve(run, bias, name, tuple(reversed(reached[:-1])), held, {BRANCH: "back"})


def _spot_results(parameters: Mapping[str, Any]) -> dict[str, str]:
    """The unit of the other quantity of each terminal that is forced."""
    forced = {"vce" if name == "vcb" else name for name in parameters["at"]}
    results = {}
    for terminal in _TERMINALS:
        if terminal.voltage in forced:
            results[terminal.current] = "A"
        elif terminal.current in forced:
            results[terminal.voltage] = "V"
    return results


@sequence(kinds="all", extract="dc", results=_spot_results)
def spot(run: Run, bias: DeviceBias, *, at: OneBias, nplc: LineCycles | None = None) -> None:
    """Take one reading, of any kind of device.

    For each level that is forced, the other quantity of that terminal is a result.

    Args:
        at: The voltages or currents that are forced.
        nplc: How many cycles of the mains each reading lasts. By default it is the bench file's.
    """
    with bias.adjusted(nplc=nplc):
        sample = bias.force(**next(combinations(at)))
    run.log(sample)
    if sample.flags:
        where = ", ".join(f"{name} = {values[0]:g}" for name, values in at.items())
        run.limit_reached(f"there is no result at {where}: {tell_flags(sample.flags, bias.device.kind)}")
        return
    for name, unit in _spot_results({"at": at}).items():
        run.result(name, sample[name], unit)


@sequence(kinds="all")
def s_parameters(run: Run, bias: DeviceBias, vna: Vna, *, at: Levels | None = None) -> None:
    """Measure the S-parameters of any kind of device.

    Args:
        at: The voltages or currents. Each combination is measured. Without any, the device has no bias.
    """
    if not at:
        run.log(s=vna.measure())
        return
    for levels in run.progress(list(combinations(at))):
        run.log(bias.force(**levels), s=vna.measure())


def combinations(levels: Mapping[str, tuple[float, ...]]) -> Iterator[dict[str, float]]:
    """Each combination of the levels. The last that is named changes fastest."""
    return (dict(zip(levels, values, strict=True)) for values in product(*levels.values()))


def is_held(sample: Sample) -> bool:
    """Whether a compliance had to act."""
    return bool(sample.flags & _HELD)


def _plain(magnitudes: Any) -> dict[str, float]:
    return dict(magnitudes or {})


def _curve(
    run: Run, bias: DeviceBias, name: str, levels: tuple[float, ...], held: dict[str, float], marks: dict[str, Any]
) -> list[float]:
    """Returns the levels that were measured. A sweep that starts beyond a compliance goes on, to come out of it."""
    measured: list[float] = []
    low = min(levels, default=0.0)
    high = max(levels, default=0.0)
    was_free = False
    for level in levels:
        if not low <= level <= high:
            continue
        sample = bias.force(**held, **{name: level})
        run.log(sample, **marks)
        if is_held(sample) and was_free and level > measured[-1]:
            high = level
        elif is_held(sample) and was_free and level < measured[-1]:
            low = level
        was_free = not is_held(sample)
        measured.append(level)
    if len(measured) < len(levels):
        where = "".join(f" at {key} = {value:g}" for key, value in held.items())
        run.limit_reached(f"the sweep of {name}{where} ends early, at a compliance")
    return measured


def _declare_plots(
    run: Run, bias: DeviceBias, swept: str, levels: tuple[float, ...], stepped: list[str], back: bool
) -> None:
    by = [f"{name}_set" for name in stepped]
    if back:
        by.append(BRANCH)
    main = bias.names[:2]
    voltage, current = main[-1]
    if swept.startswith("i") and len(main) == 2:
        own_voltage = next(each for each, its_current in bias.names if its_current == swept)
        spans_decades = 0 < 100 * min(map(abs, levels)) <= max(map(abs, levels))
        run.plot(swept, own_voltage, by, log_x=spans_decades)
        if swept != current:
            run.plot(swept, current, by, log_x=spans_decades, log_y=spans_decades)
        return
    x = voltage if len(main) == 1 else swept
    run.plot(x, current, by)
    if bias.device.kind != "resistor" and (len(main) == 1 or swept != voltage):
        run.plot(x, [each for _, each in main], by, log_y=True)
