"""One campaign against served twins: `run`, and `resume` until it is done, with blows in the first two sittings."""

from contextlib import closing
from pathlib import Path
from tempfile import TemporaryDirectory

import judge_database
import judge_wafer
from blows import BETWEEN_STEPS, PAUSE, Striker, between_two_steps, draw_blows, limit_not_taken
from labauto.sim_instruments.transport.server import Server
from labauto.sim_instruments.wiring import Wiring
from record import Record
from setting import Setting
from sitting import Sitting, warm_up

from labauto.campaign.file import Campaign
from labauto.campaign.laboratories import Mode, open_laboratory

_MOST_SITTINGS = 5


class Trial:
    def __init__(self, seed, folder, plant=lambda: None):
        """`plant` may break labauto. It is called in each of labauto's processes, and never in the twins' one."""
        self.setting = Setting(seed)
        self.folder = folder
        self.db = folder / "results.db"
        self.sittings = 0
        self.findings = {}
        """For each rule that was broken, the first instance."""
        self._plant = plant
        self.setting.write(folder)
        self._laboratory = open_laboratory(Campaign(folder / "twins.toml"), Mode(simulate=True))
        self.wafer = self._laboratory.wafer
        self.record = Record(self.wafer)
        self.striker = Striker(self._laboratory, self.record)

    def run(self):
        """Returns the `findings`. It ends with the first sitting that has any."""
        with closing(self._laboratory), Server(self._laboratory) as self._server:
            self._server.write_bench(self.folder / "served.toml")
            is_done = False
            for blows in self._plan():
                is_done = self._sit(blows) == 0
                if is_done or self.findings:
                    break
        # A mistake that nobody mends may stop the campaign every time, which is safe.
        if not is_done and not self.findings and not self.setting.is_miswired_to_the_end:
            self._find("finishing", [f"the campaign is not done after {self.sittings} sittings"])
        if is_done:
            stored = judge_database.Stored(self)
            for rule in judge_database.rules_for(self.setting):
                self._find(rule.__name__, rule(stored))
        return self.findings

    def report(self):
        """All that is needed to understand a trial that has failed."""
        lines = [f"seed {self.setting.seed}: {self.setting}; struck: {dict(self.striker.struck)}"]
        lines += [f"  {rule}: {text}" for rule, text in self.findings.items()]
        lines += [f"  | {line}" for line in self._printed().splitlines() if not line.startswith("[")]  # no progress
        return "\n".join(lines)

    def _plan(self):
        """The blows of each sitting. A mistake that must stop labauto has the first to itself, so that no blow does."""
        random = self.setting.random("blows")
        counts = [random.randint(1, 3), random.randint(0, 2)]
        if self.setting.outcome == "stops":
            counts = [0, counts[0]]
        counts += [0] * (_MOST_SITTINGS - len(counts))
        plan = [draw_blows(random, self.setting.bench, count) for count in counts]
        if self.setting.seed % 10 == 1:  # only this blow tries the read-back, and some drivers mend it by chance
            plan[0].append(limit_not_taken())
        if self.setting.saves_time and self.setting.bench_name == "dc":
            first = int(self.setting.outcome == "stops")
            kind = BETWEEN_STEPS[self.setting.seed // 3 % len(BETWEEN_STEPS)]
            plan[first].append(between_two_steps(kind, random))
        return plan

    def _sit(self, blows):
        command = ["resume"] if self._has_begun() else ["run", str(self.folder / "campaign.toml")]
        printed_before = len(self._printed())
        self.sittings += 1
        with self._server.paused():
            delays = self.setting.random(f"signals {self.sittings}")
            sitting = Sitting(self.folder, [*command, "--db", str(self.db)], self._plant, delays)
            self.striker.waiting = blows
            self.striker.send_signal = sitting.send_signal
        status = sitting.wait(self._when_suspended, self._leave_watchdog_in_peace)
        with self._server.paused():
            if sitting.has_hung:
                self._find("finishing", ["the campaign hangs"])
            self._judge_sitting(status, self._printed()[printed_before:])
            self.striker.mend()
            if self.setting.outcome == "stops":
                self.wafer.wiring = Wiring()
        return status

    def _when_suspended(self, by_ctrl_z):
        with self._server.paused():
            if by_ctrl_z:
                self._find("ctrl_z", self._left_on())
            self.wafer.clock.sleep(PAUSE)

    def _leave_watchdog_in_peace(self):
        """No new blow strikes it, but what is silent stays so."""
        with self._server.paused():
            self.striker.waiting = []

    def _judge_sitting(self, status, printed):
        self._find("left_on", self._left_on())
        self._find("damage", self.wafer.damage)
        for rule in judge_wafer.rules_for(self.setting):
            self._find(rule.__name__, rule(self.setting, self.record.states))
        if "Traceback" in printed:
            self._find("telling", ["labauto prints a traceback"])
        if self.record.now.on & {"gate", "drain", "pulse", "rf_drive"} and "DANGER" not in printed:
            self._find("telling", ["an output is left on, and labauto does not print DANGER"])
        if self.setting.outcome == "stops" and self.sittings == 1 and status == 0:
            self._find("wiring", ["the campaign does not stop for the mistake"])

    def _left_on(self):
        self.record.look()
        return judge_wafer.left_on(self.setting, self.record.now, self.striker.silent_roles())

    def _find(self, rule, texts):
        for text in texts:
            self.findings.setdefault(rule, text)
            break

    def _has_begun(self):
        if not self.db.exists():
            return False
        if not judge_database.query(self.db, "SELECT 1 FROM sqlite_master WHERE name = 'campaign'"):
            return False
        return bool(judge_database.query(self.db, "SELECT 1 FROM campaign"))

    def _printed(self):
        path = self.folder / "printed"
        return path.read_text() if path.exists() else ""


def run_trial(seed, plant=lambda: None):
    """Run one in a temporary folder. Returns it, and its report."""
    warm_up()
    with TemporaryDirectory() as folder:
        trial = Trial(seed, Path(folder), plant)
        trial.run()
        return trial, trial.report()
