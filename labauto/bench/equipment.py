"""The guards around a bench's instruments, and which of them a sequence gets for each name that it asks for."""

from collections.abc import Callable
from typing import Any

from .bias.source import Source
from .checks import Check
from .chuck_watch import ChuckWatch, Heater
from .file import BenchFile
from .instruments import Instruments
from .laboratory import Laboratory
from .lcr import Lcr, MeterOutput
from .power.generators import GENERATORS, Generators
from .power.guard import RfDrive
from .power.wiring import Wiring
from .pulsed.guard import Pulses
from .pulsed.head import PulseHead
from .pulsed.output import PulseOutput
from .rules import Rules
from .under_probes import UnderProbes
from .vna import Vna


class Equipment:
    """It has every guard but that of the bias, which is made anew for each landing."""

    def __init__(
        self,
        file: BenchFile,
        laboratory: Laboratory,
        instruments: Instruments,
        rules: Rules,
        wiring: Wiring | None,
        under: UnderProbes,
        before_vna_rf: Callable[[], None],
    ) -> None:
        self._laboratory = laboratory
        self._instruments = instruments
        clock = laboratory.watched_clock
        drivers = instruments.drivers
        outputs = instruments.outputs_of
        self.sources = {output.role: output for output in instruments.outputs if isinstance(output, Source)}
        self.gate_and_drain = [self.sources[role] for role in ("gate", "drain") if role in self.sources]
        """As far as the bench has them."""
        self.heater = Heater(drivers.get("chuck"), clock)
        self.guards: dict[str, object] = {"chuck_watch": ChuckWatch(self.heater)}

        self.vna = None
        if "vna" in outputs:
            self.vna = Vna(outputs["vna"][0], rules.vna, rules.limits.rf_power, laboratory.simulated, before_vna_rf)
            self.guards["vna"] = self.vna

        for output in outputs.get("lcr", ()):
            assert isinstance(output, MeterOutput)
            self.guards["lcr"] = Lcr(output, under.for_meter)

        self._pulse = PulseOutput(*outputs["pulse"]) if "pulse" in outputs else None
        self.head = None
        if self._pulse and "scope" in drivers:
            sense = file.roles["pulse"].options.sense_resistance
            gate, drain = self.gate_and_drain
            self.head = PulseHead(self._pulse, drivers["scope"], drain, sense, rules.limits.highest_vds, clock)
            self.guards["pulses"] = Pulses(self.head, gate, drain, rules.ramp, clock, under.for_pulses)

        self._generators = Generators(output for name in GENERATORS for output in outputs.get(name, ()))
        self.rf = None
        if wiring:
            gate, drain = self.gate_and_drain
            self.rf = RfDrive(wiring, self._generators, drivers, gate, drain, clock, under.for_drive)
            self.guards["rf"] = self.rf

    def hand_out(self, names: list[str], own: dict[str, object]) -> dict[str, Any]:
        """The guard of each name, among them those in `own`; or else the output of that role; or else its driver."""
        self.expect_live(names)
        parts = dict(self._instruments.drivers)
        for name, outputs in self._instruments.outputs_of.items():
            if outputs:
                parts[name] = outputs[0].for_sequences()
        parts |= self.guards | own
        return {name: parts.get(name) for name in names}

    def expect_live(self, names: list[str]) -> None:
        """A sequence that holds an output itself can switch it on unseen, so it is brought down in any case."""
        if self._laboratory.makes(Check.EVERY_OUTPUT):
            for output in self._instruments.outputs:
                if output.role in names and output.role not in self.guards:
                    output.live = True

    def stop_drives(self) -> None:
        """Switch off the RF drive and the pulses, so that the bias may change."""
        self._generators.shut_down()
        if self._pulse:
            self._pulse.stop()
