"""How well population_screening sorts simulated wafers: python benchmarks/screening.py [FIRST_SEED]

Each wafer goes through the whole runner. Only afterwards is the simulator asked which of its devices were bad.
"""

import sys
from collections import Counter
from contextlib import closing
from itertools import count, cycle
from pathlib import Path
from tempfile import TemporaryDirectory

from labauto import run_campaign, write_template
from labauto.campaign.file import Campaign
from labauto.campaign.laboratories import Mode, open_laboratory

CAMPAIGN = """
[wafer]
lot = "SCREEN"
name = "W{seed}"
dies = {dies}

[[devices]]
name = "4x050"
fingers = 4
unit_width = "50 um"
gate_length = "60 nm"
pinch_off = "-3 V"

[limits]
vgs_min = "-4 V"
vgs_max = "1 V"
vds_max = "12 V"
gate_current = "2 mA/mm"
drain_current = "1200 mA/mm"
power = "6 W/mm"

[faults]
dead_in_a_row = 10

[[steps]]
sequence = "population_screening"
vgs = "-0.9 V"
vds = "4 V"

[simulation]
seed = {seed}
dead_fraction = 0.05
outlier_fraction = 0.08
"""


def screen(folder: Path, seed: int, side: int) -> Counter[tuple[str, bool]]:
    """A wafer of `side` × `side` dies: how many devices of each true kind were passed (True) and not (False)."""
    path, span = write_template(folder), range(-(side // 2), side - side // 2)
    path.write_text(CAMPAIGN.format(seed=seed, dies=[[x, y] for x in span for y in span]), encoding="utf-8")
    bins = {tuple(each.die): each.bin for each in run_campaign(path, folder / "results.db", simulate=True).devices}
    campaign, tally = Campaign(path), Counter[tuple[str, bool]]()
    with closing(open_laboratory(campaign, Mode(simulate=True))) as laboratory:
        for site in campaign.sites:
            outlier, dead = laboratory.wafer.outlier(site), laboratory.wafer.transistor(site).defect
            tally["dead" if dead else outlier.kind if outlier else "good", bins[site.die] == "good"] += 1
    return tally


if __name__ == "__main__":
    total = Counter[tuple[str, bool]]()
    for seed, side in zip(count(int(sys.argv[1]) if sys.argv[1:] else 1), cycle((6, 8, 10, 12))):
        with TemporaryDirectory() as name:
            total += screen(Path(name), seed, side)
        print(f"seed {seed}, {side * side} dies; so far {sorted(total.items())}", file=sys.stderr)
        if total["good", True] + total["good", False] >= 1000:
            break
    for kind in ("good", "dead", "weak", "shifted"):
        print(f"{kind:<8}{total[kind, True]:>5} passed{total[kind, False]:>5} rejected")
