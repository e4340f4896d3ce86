"""The network analyser under guard: its power is limited, its data are corrected, and its RF is on only in use."""

import logging
from contextlib import suppress
from typing import Any

import numpy as np

from labauto.errors import InstrumentError, LimitError
from labauto.readings import Calibration, Flag, Trace, is_overflow

from .roles.vna import NetworkAnalyser, VnaSetup, VnaState

_log = logging.getLogger(__name__)


def check_rf_power(power: float, limit: float) -> None:
    if not power <= limit:
        raise LimitError(
            f"{power:g} dBm is beyond the RF limit of {limit:g} dBm; lower `power` under [vna], "
            "or raise limits.rf_power and the bench's vna.max_power if that is safe"
        )


class Vna:
    """What a sequence gets as `vna`. Its one public method is `measure`."""

    def __init__(self, analyser: NetworkAnalyser, setup: VnaSetup, max_power: float) -> None:
        self._analyser, self._setup, self._max_power = analyser, setup, max_power
        self._configured = False
        self.calibration: Calibration | None = None
        """The one in force, if labauto made or read it. A campaign that is resumed puts it back."""
        self.live = True
        """False only while the RF is confirmed off."""

    def measure(self) -> Trace:
        """All four S-parameters, from one finished sweep."""
        if not self.live:
            self.live = True
            self._analyser.switch_rf(True)
        self._analyser.start()
        trace = self._analyser.fetch()
        self._check_correction(Flag.UNCORRECTED not in trace.flags)
        if not self._analyser.is_rf_on():
            raise InstrumentError("the VNA's RF went off during the measurement; leave its front panel alone")
        if is_overflow(trace.s).any():
            return Trace(
                trace.frequency, np.where(is_overflow(trace.s), np.nan, trace.s), trace.flags | {Flag.OVERFLOW}
            )
        return trace

    def prepare(self) -> dict[str, Any]:
        """With the RF off, set the analyser up, and check it. Returns its settings, for the record of a run."""
        if not self._configured:
            self._configure()
        state = self._analyser.read_state()
        check_rf_power(state.power, self._max_power)
        self._check_correction(state.corrected)
        self._check_read_back(state)
        return {
            "start": state.frequency[0],
            "stop": state.frequency[-1],
            "points": len(state.frequency),
            "power_dbm": state.power,
            "if_bandwidth": state.if_bandwidth,
            "averages": state.averages,
            "calibration": "the analyser's own" if state.corrected else None,
        }

    def shut_down(self) -> None:
        with suppress(Exception):  # only the read-back counts
            self._analyser.switch_rf(False)
        if self._analyser.is_rf_on():
            raise InstrumentError("the VNA does not switch it off")
        self.live = False

    def _configure(self) -> None:
        if self._setup.power is not None:
            check_rf_power(self._setup.power, self._max_power)
        before = self._analyser.read_state()
        self._analyser.configure(self._setup)
        self._configured = True
        if before.corrected and self._setup.frequency and not _same(before.frequency, self._setup.frequency):
            _log.warning(
                "the VNA was set to other frequencies than the campaign's; if it was calibrated at those, "
                "its correction is now interpolated"
            )

    def _check_read_back(self, state: VnaState) -> None:
        """Analysers clip what is out of range, often without an error."""
        setup = self._setup
        if setup.frequency and not _same(state.frequency, setup.frequency):
            raise InstrumentError(
                f"the VNA sweeps {len(state.frequency)} points from {state.frequency[0]:g} to "
                f"{state.frequency[-1]:g} Hz, which is not the campaign's `frequency`; keep within its range"
            )
        if setup.power is not None and abs(state.power - setup.power) > 0.1:
            raise InstrumentError(
                f"the VNA is at {state.power:g} dBm and not {setup.power:g} dBm; keep within its range"
            )

    def _check_correction(self, corrected: bool) -> None:
        if not corrected and not self._setup.allow_uncorrected:
            raise InstrumentError(
                "the VNA's two-port correction is off; calibrate it over the campaign's frequencies, "
                "or set allow_uncorrected = true under [vna] to log raw data"
            )


def _same(actual: Any, wanted: Any) -> bool:
    return len(actual) == len(wanted) and np.allclose(actual, wanted, rtol=1e-9, atol=1.0)
