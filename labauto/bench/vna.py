"""The network analyser under guard: its power is limited, its data are corrected, and its RF is on only in use."""

import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from math import isclose
from typing import Any

import numpy as np

from labauto.circuits.error_terms import correct
from labauto.circuits.twoport import Complex
from labauto.errors import InstrumentError, LimitError
from labauto.readings import Calibration, Flag, Trace, is_overflow

from .outputs.output import Output
from .outputs.rf import RfOutput
from .roles.vna import NetworkAnalyser, VnaSetup, VnaState, describe, is_same

ANALYSER = "analyser"
"""The `method` of a calibration that was read from the analyser."""
COAXIAL = "coaxial "
"""How the `method` begins of one that ends at the cables."""
_MOST_DISAGREEMENT = 0.005

_log = logging.getLogger(__name__)


def check_rf_power(power: float, limit: float) -> None:
    if not power <= limit:
        raise LimitError(
            f"{power:g} dBm is beyond the RF limit of {limit:g} dBm; lower `power` under [vna], "
            "or raise limits.rf_power and the bench's vna.max_power if that is safe"
        )


class AnalyserOutput(RfOutput):
    """The RF of the network analyser."""

    kind = "signal"

    @property
    def label(self) -> str:
        return "VNA's RF"

    @property
    def doubt(self) -> str:
        return "the RF may be on"


class Vna:
    """What a sequence gets as `vna`: the network analyser.

        point = bias.apply(-1.0, 5.0)
        run.log(point, s=vna.measure())

    Its public methods are `measure` and `switch_off`. The others serve the sequences that calibrate.
    """

    def __init__(
        self,
        output: Output,
        setup: VnaSetup,
        max_power: float,
        rehearsal: bool = False,
        before_rf: Callable[[], None] = lambda: None,
    ) -> None:
        self._output = output
        self._before_rf = before_rf
        self._analyser: NetworkAnalyser = output.driver
        self._setup = setup
        self._max_power = min(max_power, output.options.max_power)
        self._rehearsal = rehearsal
        """In a rehearsal, the sweep at which it is found says nothing of the user's analyser."""
        self._configured = False
        self._sweep_changed = False
        self._was_corrected = False
        self._state: VnaState | None = None
        self._made_at: VnaState | None = None
        """The settings at which the calibration was made, unless that was before a resumption."""
        self._warned: set[str] = set()
        self.calibration: Calibration | None = None
        """The one in force, if labauto made or read it. A campaign that is resumed puts it back."""

    @property
    def live(self) -> bool:
        """False only while the RF is confirmed off."""
        return self._output.live

    def measure(self, meanwhile: Callable[[], object] | None = None) -> Trace:
        """Measure all four S-parameters in one sweep, and correct them with the calibration that is in force.

        `meanwhile` is a function that is called once the sweep has started.
        """
        calibration = self.checked_calibration()
        if calibration is None or (calibration.method == ANALYSER and self._known_state().corrected):
            trace = self._sweep(raw=False, meanwhile=meanwhile)
            corrected = Flag.UNCORRECTED not in trace.flags
            self._rely_on_analyser(corrected)
            return replace(trace, calibration=calibration if corrected else None)
        return corrected_by(calibration, self._sweep(raw=True, meanwhile=meanwhile))

    def switch_off(self) -> None:
        """Switch the RF off and confirm that, as a noise reading needs it. `measure` switches it on again."""
        self._output.live = True
        self.shut_down()

    def measure_raw(self) -> Trace:
        """Take one sweep without the correction, as a calibration needs it."""
        return self._sweep(raw=True)

    def measure_switch_terms(self) -> Complex | None:
        """Measure the forward and the reverse switch term, on a thru. Returns None if the analyser cannot."""
        with self._rf():
            found = self._analyser.measure_switch_terms()
        return None if found is None else np.array(found)

    def read_calibration(self) -> Calibration | None:
        """Read the analyser's own calibration. Returns None if its correction is off.

        The error terms are tried on whatever the probes are on. If they do not give the analyser's corrected data,
        this raises `InstrumentError`.
        """
        own = self._read_terms()
        if own is None:
            return None
        self._rely_on_analyser(True)
        first = self._sweep(raw=False).s
        corrected_here = correct(own, np.nan_to_num(self._sweep(raw=True).s))
        second = self._sweep(raw=False).s
        noise = np.median(np.abs(first - second), axis=0)
        apart = np.median(np.abs(corrected_here - second), axis=0)
        if not np.all(apart <= 3 * noise + _MOST_DISAGREEMENT):
            raise InstrumentError(
                f"the VNA's corrected data differ by {apart.max():.2g} from what its error terms give, so those would "
                "be a false record; switch off its port extensions and fixtures, or leave this step out"
            )
        return own

    def use(self, calibration: Calibration) -> None:
        """Put in force a calibration that was made at the present settings."""
        self.calibration = calibration
        self._made_at = self._known_state()

    def checked_calibration(self) -> Calibration | None:
        """Return the calibration that is in force, or None.

        Raises `InstrumentError` if the analyser's settings have changed since it was made.
        """
        if self.calibration is None:
            return None
        now = self._known_state()
        then = self._made_at
        remedy = "set it back, or calibrate again"
        if not is_same(now.frequency, self.calibration.frequency):
            raise InstrumentError(
                f"the VNA sweeps {describe(now.frequency)}, and was calibrated at others, "
                f"{describe(self.calibration.frequency)}; {remedy}"
            )
        if then is None and self._setup.power is None:
            self._warn(f"the VNA is at {now.power:g} dBm, which is taken to be the power at which it was calibrated")
        then = self._made_at = then or now
        for name in ("power", "if_bandwidth", "averages"):
            is_now = getattr(now, name)
            was = getattr(then, name)
            if not isclose(is_now, was, abs_tol=0.1):
                raise InstrumentError(f"the VNA's {name} is {is_now:g}, and was {was:g} when calibrated; {remedy}")
        return self.calibration

    def prepare(self, calibrated_later: bool = False, anew: bool = False) -> dict[str, Any]:
        """With the RF off, set the analyser up, and check it. Returns its settings, for the record of a run.

        With `calibrated_later`, a missing calibration is no error yet; `measure` still refuses it. `anew` says that it
        will be calibrated from raw sweeps, so the new sweep may cost the analyser its own correction.
        """
        if not self._configured:
            self._configure(anew)
        state = self._state = self._analyser.read_state()
        check_rf_power(state.power, self._max_power)
        self._check_read_back(state)
        if anew and self._was_corrected and not state.corrected:
            self._warn("the VNA's own calibration does not cover the campaign's sweep, so its correction is now off")
        if self.calibration and self.calibration.method == ANALYSER:
            self._follow_analyser(self.calibration)
        if not calibrated_later:
            calibration = self.checked_calibration()
            if calibration is None:
                self._rely_on_analyser(state.corrected)
            elif calibration.method.startswith(COAXIAL):
                self._warn("the calibration is coaxial, so the data include the bias tees and probes; add `two_tier`")
        own = ANALYSER if state.corrected else None
        return {
            "start": state.frequency[0],
            "stop": state.frequency[-1],
            "points": len(state.frequency),
            "power_dbm": state.power,
            "if_bandwidth": state.if_bandwidth,
            "averages": state.averages,
            "calibration": self.calibration.method if self.calibration else own,
        }

    def shut_down(self) -> None:
        """Switch the analyser's RF off."""
        self._output.shut_down()

    def _configure(self, anew: bool) -> None:
        if self._setup.power is not None:
            check_rf_power(self._setup.power, self._max_power)
        before = self._analyser.read_state()
        self._analyser.configure(self._setup.model_copy(update={"allow_uncorrected": True}) if anew else self._setup)
        self._configured = True
        self._was_corrected = before.corrected
        self._sweep_changed = not is_same(before.frequency, self._setup.frequency or before.frequency)

    @contextmanager
    def _rf(self) -> Iterator[None]:
        if not self.live:
            self._before_rf()
            self._output.go_live()
            self._analyser.switch_rf(True)
        with self._output.clock.counted_as("VNA sweeps"):
            yield
        if not self._analyser.is_rf_on():
            raise InstrumentError("the VNA's RF went off during the measurement; leave its front panel alone")

    def _sweep(self, raw: bool, meanwhile: Callable[[], object] | None = None) -> Trace:
        with self._rf():
            self._analyser.start()
            if meanwhile:
                meanwhile()
            trace = self._analyser.fetch(raw=raw)
        if self._state and not is_same(trace.frequency, self._state.frequency):
            raise InstrumentError("the VNA's frequencies changed during the measurement; leave its front panel alone")
        overflow = is_overflow(trace.s)
        if overflow.any():
            return Trace(trace.frequency, np.where(overflow, np.nan, trace.s), trace.flags | {Flag.OVERFLOW})
        return trace

    def _known_state(self) -> VnaState:
        self._state = self._state or self._analyser.read_state()
        return self._state

    def _read_terms(self) -> Calibration | None:
        own = self._analyser.read_error_terms()
        return own and replace(own, method=ANALYSER)

    def _follow_analyser(self, stored: Calibration) -> None:
        """A trace must point to the terms that corrected it, whatever a power cut or a person has done since."""
        own = self._read_terms()
        if own is None:
            self._warn("the VNA's own correction is off, so its raw data are corrected with the terms that were stored")
        elif is_same(own.frequency, stored.frequency) and not np.allclose(own.terms, stored.terms, atol=1e-6):
            _log.warning("the VNA's own calibration has changed; the traces from now on point to the new one")
            self.use(own)

    def _check_read_back(self, state: VnaState) -> None:
        """Analysers clip what is out of range, often without an error."""
        setup = self._setup
        if setup.frequency and not is_same(state.frequency, setup.frequency):
            raise InstrumentError(
                f"the VNA sweeps {describe(state.frequency)}, which is not the campaign's `frequency`; "
                "keep within its range"
            )
        if setup.power is not None and abs(state.power - setup.power) > 0.1:
            raise InstrumentError(
                f"the VNA is at {state.power:g} dBm and not {setup.power:g} dBm; keep within its range"
            )

    def _rely_on_analyser(self, corrected: bool) -> None:
        if not corrected and not self._setup.allow_uncorrected:
            raise InstrumentError(
                "the VNA's two-port correction is off; calibrate it over the campaign's frequencies, add a `calibrate` "
                "step under [[setup]], or set allow_uncorrected = true under [vna] to log raw data"
            )
        if corrected and self._sweep_changed and not self._rehearsal:
            self._warn(
                "the VNA was set to other frequencies than the campaign's; if it was calibrated at those, "
                "its correction is now interpolated"
            )

    def _warn(self, text: str) -> None:
        if text not in self._warned:
            self._warned.add(text)
            _log.warning(text)


def corrected_by(calibration: Calibration, raw: Trace) -> Trace:
    with np.errstate(invalid="ignore"):  # one ratio that overflowed takes all four of its frequency with it
        return Trace(raw.frequency, correct(calibration, raw.s), raw.flags - {Flag.UNCORRECTED}, calibration)
