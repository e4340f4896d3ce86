"""What a seed stands for: a bench, a device, perhaps a user's mistake, and the files that say so."""

from random import Random

from benches import BENCHES, FILES, drivers_for, instrument, with_steps_under_one_bias
from devices import DEVICES, RAMP_RATE, RAMP_STEP, SETTLE
from labauto.sim_instruments.wiring import MISTAKES

from labauto.bench.file import bench_text

DIES = [[0, 0], [1, 0]]
_TURNS = ("dc", *BENCHES)
"""The benches take turns, so that any 30 seeds in a row have them all. The DC bench has two, for its many drivers."""
_BETWEEN_STEPS = ("biased", "pinched off")


class Setting:
    def __init__(self, seed):
        self.seed = seed
        self.device = self.random("device").choice(DEVICES)
        self.bench_name = _TURNS[seed % len(_TURNS)]
        self.bench = BENCHES[self.bench_name](self.device, self.random("bench"))
        self.is_heated = self.bench_name == "dc" and self.random("chuck").random() < 0.2
        self.checks_contact = self.random("contact").random() < 0.5
        self.pinches_off = seed % 14 != 5
        self.mistake = MISTAKES[seed // 7 % len(MISTAKES)] if seed % 7 == 6 else None
        """A mistake in the wiring. If it stops the campaign, the user then mends it."""
        self.between_steps = _BETWEEN_STEPS[seed // 15 % 2] if seed % 3 == 1 else "off"
        self.saves_time = self.between_steps != "off"
        if self.saves_time and self.bench_name == "dc":
            self.bench = with_steps_under_one_bias(self.bench, self.device)

    def __str__(self):
        drivers = dict.fromkeys(role["driver"] for role in self.bench.roles.values())
        parts = [f"{self.bench_name} bench ({', '.join(drivers)})", str(self.device)]
        if self.mistake:
            parts.append(self.mistake)
        if not self.pinches_off:
            parts.append("a wrong pinch_off")
        if self.saves_time:
            parts.append(f"{self.between_steps} between steps")
        return ", ".join(parts)

    @property
    def outcome(self):
        """What docs/measuring/safety.md promises for the wiring mistake, beside that it harms nothing.

        The campaign "stops", or each device "seems dead" and is not measured, or it may go "unseen".
        """
        mistake = self.mistake
        if mistake is None:
            return None
        if mistake == "gate and drain exchanged" or "sense" in mistake:
            return "stops"
        if mistake == "gate HI and LO reversed" and self.device.mode == "depletion":
            return "stops"
        if self.checks_contact and ("cable off" in mistake or mistake == "gate HI and LO reversed"):
            return "seems dead"
        return "unseen"

    @property
    def is_miswired_to_the_end(self):
        """Whether the campaign may run with a mistake in its DC cables, so that labauto has no hold on the gate."""
        return self.outcome in ("seems dead", "unseen") and self.mistake != "VNA ports exchanged"

    @property
    def temperatures(self):
        return [296.0, 310.0] if self.is_heated else [296.0]

    def random(self, purpose):
        """Each purpose has numbers of its own, so that a new driver leaves the blows of a seed as they are."""
        return Random(f"{self.seed} {purpose}")

    def write(self, folder):
        """`twins.toml` is the campaign as the twins' side reads it, and `campaign.toml` as labauto runs it."""
        (folder / "bench.toml").write_text(bench_text(self._roles()))
        (folder / "twins.toml").write_text(bench_text(self._campaign("bench.toml")))
        (folder / "campaign.toml").write_text(bench_text(self._campaign("served.toml")))
        for name, text in FILES.items():
            (folder / name).write_text(text)

    def _roles(self):
        roles = dict(self.bench.roles)
        roles["prober"] = instrument(self.random("prober").choice(drivers_for("prober")), 28)
        if self.is_heated:
            roles["chuck"] = roles["prober"]
        if "sense" in (self.mistake or "") or self.random("sense").random() < 0.2:
            for smu in ("gate", "drain"):
                roles[smu] = roles[smu] | {"remote_sense": True}
        return roles

    def _campaign(self, bench_file):
        tables = self.device.tables(self.pinches_off)
        tables["bench"] = bench_file
        tables["wafer"] = {"lot": "L", "name": "W", "dies": DIES, "pitch": "5 mm"}
        tables["ramp"] = {"step": RAMP_STEP, "rate": RAMP_RATE}
        if self.saves_time:
            tables["ramp"] |= {"between_steps": self.between_steps, "overlap": True, "settle": SETTLE}
        tables["faults"] = {"check_contact": self.checks_contact}
        tables["simulation"] |= {"seed": self.seed, "dead_fraction": 0, "spread": 0.3}
        tables["setup"] = self.bench.setup
        tables["steps"] = self.bench.steps
        if self.mistake:
            tables["simulation"]["wiring"] = [self.mistake]
        if self.random("left over").random() < 0.25:  # the instruments start as some last user left them
            tables["simulation"]["left_over"] = self.seed
        if "vna" in self.bench.roles:
            tables["vna"] = {"power": "-20 dBm", "frequency": {"start": "1 GHz", "stop": "4 GHz", "points": 4}}
        if self.is_heated:
            tables["chuck"] = {"temperatures": [f"{kelvin} K" for kelvin in self.temperatures], "soak": 30}
        return tables
