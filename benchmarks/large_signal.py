"""How well a model from DC, pulsed and S-parameter data predicts the simulated power bench, with traps and without."""

import logging
import sys
import tomllib
from itertools import product
from pathlib import Path
from tempfile import TemporaryDirectory

from labauto import extract_power, run_campaign, write_template
from labauto.bench.file import bench_text

# Vgs, Vds, GHz, and the load's reflection as magnitude and degrees
USUAL = [(-1.5, 8, 8, 0, 0), (-1.25, 6, 8, 0.4, 60), (-1.7, 8, 4, 0.3, 0), (-1.3, 5, 16, 0.4, 120)]
CASES = {
    "gan-100nm": ({"preset": "gan-100nm"}, 1.0, USUAL),
    "gan-60nm": ({"preset": "gan-60nm"}, 1.0, USUAL[:2]),
    "gan-250nm": ({"preset": "gan-250nm"}, 1.5, [(-1.8, 8, 2, 0.3, 0), (-2.2, 10, 4, 0.5, 30)]),
}
for gate, drain in product(("mean", "peak"), repeat=2):  # with the errors of the template's own bench
    traps = {"gate_lag": 0.10, "drain_lag": 0.03, "gate_trap": gate, "drain_trap": drain, "bench_errors": 1}
    CASES[f"{gate}-{drain}"] = (traps, 1.0, USUAL[:2])
CASES["gan-60nm, mean-peak"] = (CASES["mean-peak"][0] | {"preset": "gan-60nm"}, 1.0, USUAL[:2])
FIGURES = {"small_signal_gain_db": 1, "p1db_in_dbm": 1, "p1db_out_dbm": 1, "pae_peak": 100}


def stretched(volts, stretch):
    if isinstance(volts, list):
        return [stretch * each for each in volts]
    return stretch * float(volts.removesuffix(" V"))


def measure(folder, simulation, stretch, sweeps):
    """The power template, with its negative gate voltages stretched to suit the process."""
    path = write_template(folder, "power")
    tables = tomllib.loads(path.read_text("utf-8"))
    [sweep] = [step | {"harmonics": 1} for step in tables["steps"] if step["sequence"] == "power_sweep"]
    tables["steps"] = [step for step in tables["steps"] if "drive" not in step]
    tables["devices"][0]["pinch_off"], tables["limits"]["vgs_min"] = -3.5 * stretch, -7 * stretch
    for step in (step for step in tables["steps"] if step["sequence"] in ("output_curves", "hot_fet")):
        step["vgs"] = [min(vgs * stretch, vgs) for vgs in step["vgs"]]
    for step in (step for step in tables["steps"] if step["sequence"].startswith("pulse")):
        for key in {"vgs", "quiescent_vgs"} & step.keys():
            step[key] = stretched(step[key], stretch)
    tables["steps"] += [
        sweep | {"vgs": vgs, "vds": vds, "frequency": f * 1e9, "load": {"magnitude": size, "degrees": angle}}
        for vgs, vds, f, size, angle in sweeps
    ]
    tables["simulation"] |= {"bench_errors": 0} | simulation  # without them, the figures are the method's own
    path.write_text(bench_text(tables), "utf-8")
    run_campaign(path, db := Path(folder, "results.db"), simulate=True)
    return db


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    print("Measured (model less measured):", *FIGURES)
    for name in sys.argv[1:] or CASES:
        with TemporaryDirectory() as folder:
            found = extract_power(measure(folder, *CASES[name]))
        print(name, *found.model.traps, f"Rth = {found.model.heating.Rth:.1f}", sep="\n  ")
        for case, sweep in zip(CASES[name][2], found.sweeps, strict=True):
            cells = [
                f"{k * sweep.figures[n].value:.2f} ({k * sweep.difference[n].value:+.2f})" for n, k in FIGURES.items()
            ]
            print(" ", case, *cells, flush=True)
