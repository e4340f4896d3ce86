"""The order of the self-test. Each step relies only on what the steps before it have shown."""

from collections.abc import Iterator
from contextlib import contextmanager

from labauto.bench.bench import Bench
from labauto.bench.bias.source import Source
from labauto.bench.operator import Request, Standard, StandardKind
from labauto.bench.role import is_standard
from labauto.errors import InputError, InstrumentError, LimitError
from labauto.interrupts import suspend_afterwards

from . import axes, faults, one_probe, open_probes, ports, thru
from .checklist import Checklist, Outcome
from .kit import Kit, request_for
from .meter import BothWays, Meter

# The checks of each SMU, with the standards of which each needs one. All need the open.
_SMU_CHECKS = {
    "level": (),
    "leakage": (),
    "ramp": (),
    "sweep": (),
    "cable": ("resistor", "short", "diode"),
    "compliance": ("resistor", "short"),
    "resistor": ("resistor",),
    "swept currents": ("resistor",),
    "cable resistance": ("short",),
    "polarity": ("diode",),
}
_HINDERED = "a failure above is in its way"


class Procedure:
    def __init__(self, bench: Bench, kit: Kit) -> None:
        self._bench = bench
        self._kit = kit
        self._checklist = Checklist()
        outputs = {output.role: output for output in bench.outputs if is_standard(output.role)}
        sources = [outputs.get(role) for role in bench.file.roles]
        self._meters = [Meter(source) for source in sources if isinstance(source, Source)]
        self._meters.sort(key=lambda meter: ports.PORT_OF.get(meter.role, 3))  # gate, drain, and then any other
        self._analyser = outputs.get("vna")
        self._ports: ports.Ports | None = None
        self._usable: list[Meter] = []
        """The SMUs that nothing has yet shown to be unsafe or unconnected."""
        self._on_resistor: dict[Meter, BothWays] = {}
        self._cables: dict[Meter, float] = {}
        """The resistance of each path, where a short has shown it."""

    def run(self) -> list[Outcome]:
        self._list_checks()
        self._clear_the_probes()
        if self._bench.motorised and self._kit.has("prober"):
            with self._step("moving the prober"):
                axes.check_axes(self._bench, self._checklist)
        self._in_the_air()
        kinds: tuple[StandardKind, ...] = ("resistor", "short", "diode")  # the resistor is the safest for compliance
        for kind in kinds:
            if self._kit.has(kind):
                with self._step(f"measuring the {kind}"):
                    self._under_each_probe(kind)
        for meter, on_resistor in self._on_resistor.items():
            cable = self._cables.get(meter, meter.source.resistance)
            one_probe.check_resistor(meter, on_resistor, cable, self._kit.resistor, self._checklist)
        if self._kit.has("thru"):
            with self._step("measuring the thru"):
                self._on_the_thru()
        self._attach(Standard("open"), "That was the last standard. ")
        return self._checklist.outcomes

    def _list_checks(self) -> None:
        if not self._bench.motorised:
            self._checklist.expect("prober axes", "the prober has no motors")
        else:
            for check in axes.CHECKS.values():
                self._expect(check, ("prober",))
        for meter in self._meters:
            for check, needs in _SMU_CHECKS.items():
                self._expect(f"{meter.role} {check}", needs)
        if {"gate", "drain"} <= {meter.role for meter in self._meters}:
            self._expect(thru.CHECK, ("thru",))
        if self._analyser:
            for port in ports.PORT_OF.values():
                self._expect(f"VNA port {port}", ("resistor", "short"))
            self._expect(ports.THRU_CHECK, ("thru",))
        tried = {"prober", "vna", *(meter.role for meter in self._meters)}
        for role in self._bench.file.roles:
            if role not in tried:
                self._checklist.expect(role, "the self-test has no standard for this role")

    def _expect(self, check: str, needs: tuple[str, ...]) -> None:
        if needs and not any(map(self._kit.has, needs)):
            self._checklist.expect(check, f"the self-test was run without the {' and the '.join(needs)}")
        else:
            self._checklist.expect(check, _HINDERED)

    def _clear_the_probes(self) -> None:
        self._bench.lift()
        question = (
            "The self-test applies 1 V of both signs, which a device may not stand. Are the probes off every device?"
        )
        if not self._bench.ask(Request(question, "confirm")):
            raise InputError("nothing was switched on; lift the probes, and start the self-test again")
        self._bench.connect_drain_for(["vna" if self._analyser else "rf"])

    def _in_the_air(self) -> None:
        before = ""
        if any(meter.source.smu.remote_sense for meter in self._meters):
            before = "Force and sense must stay joined: if each has its own needle, keep both on one bare pad. "
        self._attach(Standard("open"), before)
        at_level = []
        for meter in self._meters:
            with self._step(f"switching on the {meter.role} SMU"):
                if open_probes.check_level(meter, self._checklist):
                    at_level.append(meter)
        for meter in at_level:
            others = [other for other in at_level if other is not meter]
            with self._step(f"measuring the {meter.role} SMU's open"):
                if open_probes.check_leakage(meter, others, self._kit.max_leakage, self._checklist):
                    open_probes.check_ramp(meter, self._checklist)
                    open_probes.check_sweep(meter, self._checklist)
                    self._usable.append(meter)
        if self._analyser:
            with self._step("measuring the VNA's open"):
                self._ports = ports.Ports(self._analyser)

    def _under_each_probe(self, kind: StandardKind) -> None:
        """The first of these standards also shows where the cables go."""
        finds_cables = all(self._checklist.is_open(f"{meter.role} cable") for meter in self._meters)
        vna = self._ports if kind != "diode" and self._checklist.is_open("VNA port 1") else None
        usable = [meter.role for meter in self._usable]
        reached_from = {}
        probes = [meter.role for meter in self._meters]
        if vna:
            probes += [probe for probe in ports.PORT_OF if probe not in probes]  # a port need not have an SMU
        for probe in probes:
            has_port = vna is not None and probe in ports.PORT_OF
            if not (self._usable or has_port):
                continue
            found = self._land(Standard(kind, probe, self._kit.resistor), expects_current=probe in usable)
            if vna and has_port:
                vna.look_at(probe)
            if found or probe in usable:
                reached_from[probe] = [meter.role for meter in found]
            if len(found) == 1:
                [(meter, readings)] = found.items()
                self._judge(kind, meter, readings)
            elif not finds_cables and probe in usable:
                self._report_no_contact(kind, probe)
        if vna:
            vna.check_order(self._checklist)
        if finds_cables:
            one_probe.check_cables(reached_from, self._checklist)
            connected = [smus[0] for smus in reached_from.values() if len(smus) == 1]
            self._usable = [meter for meter in self._usable if meter.role in connected]

    def _land(self, standard: Standard, expects_current: bool) -> dict[Meter, BothWays]:
        """Returns the SMUs that drive a current through it. A probe may miss, so there is a second try."""
        found = {}
        for before in ("", "No current flows, so please try once more. "):
            self._attach(standard, before)
            readings = {meter: meter.try_both_ways() for meter in self._usable}
            found = {meter: both for meter, both in readings.items() if both.conducts}
            if found or not expects_current:
                break
        return found

    def _judge(self, kind: StandardKind, meter: Meter, readings: BothWays) -> None:
        checklist = self._checklist
        if kind == "diode":
            if one_probe.check_polarity(meter, readings, checklist):
                self._usable.remove(meter)
            return
        if kind == "resistor":
            self._on_resistor[meter] = readings
            one_probe.check_swept_currents(meter, readings, checklist)
        else:
            self._cables[meter] = readings.resistance
            one_probe.check_cable_resistance(meter, readings, checklist)
        is_untried = checklist.is_open(f"{meter.role} compliance")
        if is_untried and not one_probe.check_compliance(meter, readings.resistance, checklist):
            self._usable.remove(meter)  # without a limit, it must not meet a short or a diode

    def _report_no_contact(self, kind: StandardKind, probe: str) -> None:
        fault = faults.NO_CONTACT.of(role=probe, standard=kind)
        self._checklist.note(f"{probe} probe on the {kind}", "no single SMU drives a current through it", fault)

    def _on_the_thru(self) -> None:
        usable = {meter.role: meter for meter in self._usable}
        has_smus = "gate" in usable and "drain" in usable
        if has_smus or self._ports:
            self._attach(Standard("thru"))
        if has_smus:
            thru.check_thru_current(usable["gate"], usable["drain"], self._checklist)
        if self._ports:
            self._ports.check_thru(self._checklist)

    def _attach(self, standard: Standard, before: str = "") -> None:
        """Each instrument is asked before anybody touches a probe."""
        self._bench.outputs.require_off()
        self._bench.ask(request_for(standard, before))

    @contextmanager
    def _step(self, doing: str) -> Iterator[None]:
        """All is off again on every way out. An instrument's error fails this step, and the others go on."""
        with suspend_afterwards():
            try:
                yield
            except (InstrumentError, LimitError) as error:
                self._checklist.note(doing, str(error), faults.INSTRUMENT)
            finally:
                self._bench.bring_down()
