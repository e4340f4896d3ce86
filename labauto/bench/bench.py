"""A connected bench: its drivers, the guards around them, and the interlock between bias and probes."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from labauto.device import Device, Die
from labauto.errors import InputError, InstrumentError, UnsafeBenchError
from labauto.interrupts import stop_on_signals, uninterrupted
from labauto.layout import Layout, Site
from labauto.structure import Structure

from .bias import Bias
from .file import BenchFile
from .laboratory import Laboratory
from .limits import Envelope, Limits, Ramp
from .probes import Probes
from .roles.prober import Prober
from .roles.vna import VnaSetup
from .shutdown import bring_down
from .source import Source
from .vna import Vna


class Bench:
    """Making one connects to every instrument, and brings down any output that is found live."""

    def __init__(self, file: BenchFile, laboratory: Laboratory, limits: Limits, ramp: Ramp, setup: VnaSetup) -> None:
        self.file, self.clock, self._limits, self._ramp = file, laboratory.clock, limits, ramp
        self.drivers: dict[str, Any] = {}
        self.site: Site | None = None
        """Where the probes are down, if that is known."""
        self._bias: Bias | None = None
        self._guarding = False
        with stop_on_signals(), uninterrupted():
            # One silent instrument must not leave the others live, so its error waits until they are down.
            failures = [failure for name in file.roles if (failure := self._connect(name, laboratory))]
            self.vna = self._guard_vna(setup)
            gate, drain = self._guard_source("gate"), self._guard_source("drain")
            try:
                bring_down(self.vna, drain, gate, pinch_off=None)
            except UnsafeBenchError as error:
                raise UnsafeBenchError("\n".join([*failures, str(error)])) from error
            if failures:
                raise InstrumentError("\n".join(failures))
        assert gate and drain
        self._gate, self._drain = gate, drain
        self._prober: Prober = self.drivers["prober"]

    def bias_for(self, device: Device) -> Bias:
        """The guard for a device. It can check voltages at once, and apply them only inside `guarded`."""
        envelope = Envelope(device, self._limits, self._gate.path, self._drain.path)
        return Bias(self._gate, self._drain, envelope, self._ramp, self.clock, self._is_guarding)

    def step_to(self, site: Site) -> None:
        self.lift()
        self._prober.move_to(site)
        self._require_no_bias()
        self._prober.contact()
        if not self._prober.in_contact():
            raise InstrumentError(f"the prober did not reach contact at {site}; check its contact height")
        self.site, self._bias = site, self.bias_for(site.device) if isinstance(site.device, Device) else None

    def lift(self) -> None:
        self._require_no_bias()
        self.site = self._bias = None
        if self._prober.in_contact():
            self._prober.separate()
        if self._prober.in_contact():
            raise InstrumentError(
                "the prober is still in contact, so it will not be moved; check its separation height"
            )

    @contextmanager
    def guarded(self) -> Iterator[Bias]:
        """The bias of the device under the probes. It comes down on every way out of the block."""
        if self._bias is None or self._guarding:
            raise InputError("a sequence is running already" if self._guarding else "no device is under the probes")
        with stop_on_signals():
            try:
                try:
                    self._guarding = True
                    yield self._bias
                finally:
                    self._bring_down()
            finally:
                if self._guarding:  # a signal came between the block and its ramp-down; a second one cannot
                    self._bring_down()

    @contextmanager
    def probing(self, layout: Layout, die: Die) -> Iterator[Probes]:
        def land(structure: Structure) -> None:
            self._bring_down()
            self.step_to(layout.site(die, structure))

        with stop_on_signals():
            try:
                yield Probes(layout.structures, land)
            finally:
                self._bring_down()

    def _bring_down(self) -> None:
        with uninterrupted():
            self._guarding = False
            bring_down(self.vna, self._drain, self._gate, self._bias.device.pinch_off if self._bias else None)

    def _is_guarding(self, bias: Bias) -> bool:
        return self._guarding and bias is self._bias

    def _require_no_bias(self) -> None:
        for source in (self._drain, self._gate):
            if self._guarding or source.smu.is_on():
                raise UnsafeBenchError(
                    f"the {source.name} may be live, so the probes stay where they are; switch it off"
                )

    def _connect(self, name: str, laboratory: Laboratory) -> str | None:
        role = self.file.roles[name]
        try:
            self.drivers[name] = role.driver(role.options, laboratory)
        except InstrumentError as error:
            return f"{self.file.file.locate((name,))}: {error}"
        return None

    def _guard_source(self, name: str) -> Source | None:
        if name not in self.drivers:
            return None
        return Source(name, self.drivers[name], self.file.roles[name].options, self._ramp, self.clock)

    def _guard_vna(self, setup: VnaSetup) -> Vna | None:
        if "vna" not in self.drivers:
            return None
        return Vna(self.drivers["vna"], setup, min(self._limits.rf_power, self.file.roles["vna"].options.max_power))
