"""The demo campaign's time on the virtual clock, beside the sum of its parts and beside a plain script.

Both are worked out from the points that the campaign has stored, its files, and the procedure of
docs/measuring/safety.md. Neither runs labauto's guards or drivers. For the parts of the sum:
python benchmarks/bench_time.py
"""

import re
from collections import Counter
from contextlib import closing
from itertools import pairwise
from math import ceil
from pathlib import Path
from tempfile import TemporaryDirectory

from labauto.sim_instruments.hardware.smu import LINE_CYCLE
from labauto.sim_instruments.hardware.stage import StageHardware
from race import Ratio

from labauto import Database, run_campaign, write_template
from labauto.bench.operator import Request
from labauto.campaign.file import Campaign
from labauto.campaign.laboratories import Mode, open_laboratory

CONTACT_CHECK = ("contact check", [(0.0, 0.05)])
ALIGNMENT = [(0, 0), (1, 0), (0, 1)]
READING = LINE_CYCLE + 0.3e-3  # the least that a reading takes on the twin
WITH_TRACES = ("cold_fet", "hot_fet")


class Demo:
    """The campaign once it has run. Each of its `landings` is a die and its steps, with the biases that were stored."""

    def __init__(self, folder, saves_time):
        """Unless it `saves_time`, the settings that do so are taken out of its file."""
        path, db = write_template(folder, "demo"), folder / "results.db"
        text = re.sub(r"\[\[extractions]]\n.*", "", path.read_text())  # they take no bench time
        if not saves_time:
            text = re.sub(r"(?m)^(between_steps|overlap|reorder) = .*$", "", text)
        path.write_text(text)
        self.seconds = run_campaign(path, db, simulate=True, sync=False).bench_time
        self.campaign = Campaign(path)
        self.ramp, self.limits = self.campaign.settings.ramp, self.campaign.settings.limits
        [self.device] = self.campaign.settings.devices
        dies = {site.die: [CONTACT_CHECK] for site in self.campaign.sites}
        points = Database(db).query(
            "SELECT run_id, die_x, die_y, sequence, vgs_set, vds_set FROM points "
            "JOIN runs ON runs.id = run_id JOIN devices ON devices.id = runs.device_id ORDER BY run_id, n"
        )
        self.biases = Counter(zip(*(points[name] for name in points.columns[1:]), strict=True))
        for (_, x, y, name), run in points.groupby(["run_id", "die_x", "die_y", "sequence"]):
            dies[x, y].append((name, list(zip(run.vgs_set, run.vds_set, strict=True))))
        tries = self.campaign.settings.faults.landings  # before a device that fails the check is given up
        self.landings = [(die, steps) for die, steps in dies.items() for _ in range(1 if steps[1:] else tries)]

    def laboratory(self):
        return closing(open_laboratory(self.campaign, Mode(simulate=True)))

    def route(self, step):
        """Each (Vgs, Vds) on the safe way through a step, and whether it is a point that is read."""
        off, vds = self.device.pinch_off, 0.0
        yield off, 0.0, False
        if step is CONTACT_CHECK:
            yield off, self.limits.pinch_off_vds, True
            yield off, 0.0, False
        vgs = off
        for next_vgs, next_vds in step[1]:
            leaves_zero = next_vds and not vds and step[0] != "output_curves"  # a curve rises with its gate set
            vgs = off if leaves_zero else min(vgs, next_vgs)
            yield vgs, vds, False
            yield vgs, (vds := next_vds), False
            yield (vgs := next_vgs), vds, True
        yield from ((off, vds, False), (off, 0.0, False), (0.0, 0.0, False))


def parts(demo):
    """Seconds, if no message took any time, and all that can be read at once were read at once."""
    seconds = Counter()
    with demo.laboratory() as laboratory:
        stage, sweep = StageHardware(laboratory.wafer), 2 * laboratory.ports["vna"].twin.sweep_time()
        _align(laboratory, lambda die: stage.go_to_site(die, 0))
        for die, _ in demo.landings:
            stage.go_to_site(die, 0)
            stage.set_contact(True)
            stage.set_contact(False)
        seconds["prober and alignment"] = laboratory.clock.elapsed
    for step in (step for _, steps in demo.landings for step in steps):
        name, route = step[0], [(0.0, 0.0, False), *demo.route(step)]
        points = sum(read for *_, read in route)
        seconds["settling"] += (1 + points) * demo.ramp.settle  # the gate settles at pinch-off too
        if name in WITH_TRACES:
            seconds["VNA sweeps"] += points * sweep
        else:
            seconds["DC sweeps"] += points * READING
        for (vgs, vds, _), (next_vgs, next_vds, _) in pairwise(route):
            swept = name == "output_curves" and 0 < next_vds - vds <= demo.ramp.step  # it needs no ramp
            seconds["ramps"] += (abs(next_vgs - vgs) + (not swept) * abs(next_vds - vds)) / demo.ramp.rate
    return seconds


def _align(laboratory, hover):
    """The operator confirms three places, and then the contact height."""
    for die in ALIGNMENT:
        hover(die)
    for _ in range(len(ALIGNMENT) + 1):
        laboratory.operator.ask(Request("", "confirm"))


class Script:
    """What a careful engineer writes with pyvisa. It sends no setting twice, and asks for errors once in each step."""

    def __init__(self, demo, laboratory):
        self.demo, self.laboratory, self.sleep = demo, laboratory, laboratory.clock.sleep
        roles = demo.campaign.bench.roles
        self.vna, self.gate, self.drain, self.prober = (
            laboratory.visa().open_resource(roles[name].options.address, read_termination="\n", write_termination="\n")
            for name in ("vna", "gate", "drain", "prober")
        )
        self.level, self.limit, self.currents = {self.gate: 0.0, self.drain: 0.0}, {}, []

    def run(self):
        self.vna.write("OUTP OFF;:SOUR1:POW1 -20;:SENS1:BWID 1000;:SENS1:SWE:MODE HOLD;:FORM ASC,0")
        for name in ("S11", "S12", "S21", "S22"):
            self.vna.write(f"CALC1:PAR:DEF '{name}',{name}")
        for command in ("$:set:mode summit", "$:set:resp on"):
            self.prober.write(command)
        self.move(":syst:oper:mode remote")
        _align(self.laboratory, lambda die: self.move(":mov:prob:abs:loc {} {} 0".format(*die)))
        for (x, y), steps in self.demo.landings:
            self.move(f":mov:prob:abs:loc {x} {y} 0")
            self.move(":mov:cont 2")
            for step in steps:
                self.take(step)
            self.move(":mov:sep 2")

    def move(self, command):
        assert self.prober.query(command) == "COMPLETE"

    def take(self, step):
        limits, width, traces = self.demo.limits, self.demo.device.width, step[0] in WITH_TRACES
        self.limit_current(self.gate, limits.gate_current * width)
        self.limit_current(self.drain, limits.drain_current * width)
        for smu in self.level:
            smu.write("smua.source.output = smua.OUTPUT_ON")
        if traces:
            self.vna.write("OUTP ON")
        for vgs, vds, read in self.demo.route(step):
            self.ramp(self.gate, vgs)
            highest = max(vds, self.level[self.drain], 1e-3)
            self.limit_current(self.drain, min(limits.drain_current, limits.power / highest) * width)
            self.ramp(self.drain, vds)
            if read:
                self.read(traces)
        if traces:
            assert self.vna.query("OUTP OFF;:SYST:ERR?").startswith("+0")
        for smu in (self.drain, self.gate):
            assert not float(smu.query("smua.source.output = smua.OUTPUT_OFF print(errorqueue.count)"))

    def limit_current(self, smu, amperes):
        if self.limit.get(smu) != amperes:
            self.limit[smu] = amperes
            assert float(smu.query(f"smua.source.limiti = {amperes:.9g} print(smua.source.limiti)")) <= 1.01 * amperes

    def ramp(self, smu, voltage):
        start, ramp = self.level[smu], self.demo.ramp
        steps = ceil(abs(voltage - start) / ramp.step - 1e-9)
        for i in range(1, steps + 1):
            smu.write(f"smua.source.levelv = {start + (voltage - start) * i / steps:.9g}")
            self.sleep(abs(voltage - start) / steps / ramp.rate)
        self.level[smu] = voltage

    def read(self, traces):
        self.sleep(self.demo.ramp.settle)
        for smu in self.level:
            self.currents.append(float(smu.query("print(smua.measure.iv())").split()[0]))
        if traces:
            self.vna.query("SENS1:SWE:MODE GRO;*OPC?")
            for name in ("S11", "S12", "S21", "S22"):
                assert any(self.vna.query_ascii_values(f"CALC1:PAR:SEL '{name}';:CALC1:DATA? SDATA"))


def scripted(demo):
    with demo.laboratory() as laboratory:
        (script := Script(demo, laboratory)).run()
        assert max(script.currents) > 0.05 and not laboratory.wafer.damage
        return laboratory.clock.elapsed


def compare(demo, plain):
    """`plain` is the demo without the settings that save time. The sum and the script follow its route."""
    assert demo.biases == plain.biases, "both must measure the same"
    seconds = parts(plain)
    without_ramps = seconds.total() - seconds["ramps"]
    work = "Bench time of the demo"
    plain_work = "The same without the settings that save time"
    return [
        Ratio(work, "its sweeps, settling and moves", demo.seconds, without_ramps, 1 / 1.3),
        Ratio(plain_work, "its sweeps, settling and moves", plain.seconds, without_ramps, None),
        Ratio(plain_work, "those and its ramps", plain.seconds, seconds.total(), 1 / 1.1),
        Ratio(plain_work, "a script, point by point in ASCII", plain.seconds, scripted(plain), None),
    ]


def both_demos(folder):
    return Demo(Path(folder, "demo"), saves_time=True), Demo(Path(folder, "plain"), saves_time=False)


def ratios():
    with TemporaryDirectory() as folder:
        return compare(*both_demos(folder))


if __name__ == "__main__":
    with TemporaryDirectory() as folder:
        demo, plain = both_demos(folder)
        for part, seconds in parts(plain).items():
            print(f"{seconds:7.1f} s  {part}")
        print(*compare(demo, plain), sep="\n")
