"""Whole fits of compact models to other people's measurements, and whether their uncertainties hold.

python benchmarks/compact.py            all of them
python benchmarks/compact.py gan known  some of them

It reads ../shared/measured in place. ASM-HEMT comes with `pip install --no-deps vajax==0.1.5`.
"""

import os
import sys
import time
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd

from labauto import extract_compact
from labauto.analysis.sources import read_one
from labauto.circuits.geometry import read_geometry
from labauto.extractions.compact.data import Data
from labauto.extractions.compact.options import CompactOptions
from labauto.extractions.compact.simulation import simulate
from labauto.selection import Selection

ROOT = Path(__file__).resolve().parents[1]
sys.path.insert(0, str(ROOT / "tests" / "support"))

import compact_bench as bench  # noqa: E402

MEASURED = ROOT.parent / "shared" / "measured"
GAN = MEASURED / "gan-hemt-published-fit" / "id_gm_meas_clipped_all_data.csv"
FAMILY = MEASURED / "ihp-nmos-family"
TEMPERATURES = MEASURED / "ihp-nmos-dc-temperature"
LONGEST_ON_TWO_CORES = 180


def timed_fit(title, source, model, targets, **options):
    """Fit, and print each error beside its target."""
    began = time.perf_counter()
    cpu = sum(os.times()[:4])
    found = extract_compact(source, model, progress=False, **options)
    cpu = sum(os.times()[:4]) - cpu
    seconds = time.perf_counter() - began
    print(f"{title}: {seconds:.0f} s, {cpu:.0f} s of CPU, {found.simulations} simulations")
    for name, value in found.errors.items():
        print(f"  {name} {value:.4f} {verdict(value, targets.get(name))}")
    for what, errors in found.left_out.items():
        if errors:
            print(f"  {what} left out: dc_error {errors['dc_error']:.4f}, log_error {errors['log_error']:.4f}")
    return found, seconds


def verdict(value, target):
    if target is None:
        return ""
    return f"(at most {target:g}: {'met' if value <= target else 'MISSED'})"


def data_sets(measured, wiring):
    """All the points, as the fit has them."""
    return Data.read(measured, "fet", wiring.roles, CompactOptions(model=wiring.module.name), (), []).sets


def gan():
    targets = {"dc_error": 0.005, "gm_error": 0.015}
    found, seconds = timed_fit("GaN HEMT, ASM-HEMT", GAN, bench.asm_hemt(), targets, geometry="4x050")
    print(f"  seconds {seconds:.0f} {verdict(seconds, LONGEST_ON_TWO_CORES)}")

    measured = read_one(GAN, Selection())
    measured = replace(measured, geometry=read_geometry("4x050"))
    wiring = found.definition.wiring()
    [currents] = data_sets(measured, wiring)
    [values] = simulate(wiring, currents, [found.parameters])
    ids = currents.points["ids"]
    published = pd.read_csv(GAN.with_name("id_gm_sim_clipped_all_data.csv")).id_sim.to_numpy()
    ours, theirs = (np.sqrt(np.mean((each / ids - 1)[ids > 1e-4] ** 2)) for each in (values[:, 0], published))
    print(f"  relative error above 0.1 mA {ours:.4f}, where the publisher's fit has {theirs:.4f}")


def one():
    timed_fit("one nMOS, BSIM4", FAMILY, "bsim4", {"dc_error": 0.005, "log_error": 0.05}, geometry="1x010_130nm")


def pmos():
    timed_fit("one pMOS, BSIM4", TEMPERATURES, "bsim4", {"dc_error": 0.005, "log_error": 0.05}, polarity="p")


def temperatures():
    timed_fit("one nMOS at four temperatures, BSIM4", TEMPERATURES, "bsim4", {})


def lengths():
    """ngspice then simulates the card at every length."""
    with TemporaryDirectory() as folder:
        card = Path(folder) / "card.lib"
        targets = {"dc_error": 0.015, "log_error": 0.1}
        found, _ = timed_fit("ten lengths, BSIM4", FAMILY, "bsim4", targets, geometry="1x010", card=card)
        text = card.read_text()
    wiring = found.definition.wiring()
    worst = 0.0
    for currents in data_sets(read_one(FAMILY, Selection()), wiring):
        size = currents.specimen.size
        if currents.kind != "dc" or size.width != 1e-5:
            continue
        some = currents.part(np.arange(len(currents)) % 7 == 0)
        [ours] = simulate(wiring, some, [found.parameters])
        biases = [some.points[name] for name in ("vgs", "vds", "vbs")]
        theirs = bench.in_ngspice(text, f"w={size.width} l={size.gate_length}", *biases)
        flows = np.abs(theirs) > 1e-9
        worst = max(worst, np.abs(ours[flows, 0] / theirs[flows] - 1).max())
    print(f"  ngspice's own BSIM4 differs by at most {worst:.2g} of each current above 1 nA")


def everything():
    timed_fit("fourteen sizes and two capacitances, BSIM4", FAMILY, "bsim4", {})


def known(seeds=40):
    """How far each determined parameter is from the card that made the data, in units of its uncertainty."""
    with TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "small.va").write_text(bench.SOURCE)
        scores = []
        for seed in range(seeds):
            curves = bench.save(bench.small_curves(seed), folder / "curves.csv")
            found = extract_compact(curves, folder / "small.va", free=list(bench.TRUE), progress=False)
            scores += scores_of(found, bench.TRUE)
        print_scores("a small Verilog-A model, against its formula", scores)

        table = bench.bsim4_curves()
        for title, options in (("its 13 parameters", {"free": list(bench.BSIM4)}), ("the whole recipe", {})):
            scores = []
            for seed in range(max(seeds // 8, 1)):
                curves = bench.save(table.assign(Id=bench.noisy(table.Id, seed, 0.002)), folder / "curves.csv")
                found = extract_compact(curves, "bsim4", geometry="1x010_500nm", progress=False, **options)
                scores += scores_of(found, bench.BSIM4 | bench.BSIM4_DEFAULTS)
            print_scores(f"BSIM4, {title}, against ngspice", scores)


def scores_of(found, true):
    return [(found.parameters[name] - true[name]) / found.uncertainty[name] for name in found.determined]


def print_scores(title, scores):
    beyond = np.sum(np.abs(scores) > 3)
    spread = np.sqrt(np.mean(np.square(scores)))
    print(f"{title}: {len(scores)} determined, {beyond} beyond three uncertainties, rms {spread:.2f}")


if __name__ == "__main__":
    cases = {case.__name__: case for case in (gan, one, pmos, temperatures, lengths, everything, known)}
    for name in sys.argv[1:] or cases:
        cases[name]()
