"""What circuit simulators get from a kit, against the truth. All data are simulated.

python benchmarks/kit.py sizes
python benchmarks/kit.py lot [SEED]
"""

import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1] / "tests/support"))

from circuits_at_random import truth
from linear_model import LOT, ROOM, rehearse_lot
from simulated_lot import Truth, figures

from labauto import export_kit, extract_scaling
from labauto.circuit_simulators import ngspice
from labauto.circuits.decibels import to_db
from labauto.circuits.noise_fet import noisy_fet
from labauto.extractions.kit.two_port import Case, in_ngspice, in_vacask

DRAWS = 100


def sizes(folder: Path, _: int) -> None:
    """The noise of d01gh is measured on 4x050 alone. Compare two other sizes from 20 to 60 GHz."""
    export_kit(extract_scaling(Path(__file__).parents[1] / "tests/reference/d01gh"), folder)
    frequency = np.linspace(20e9, 60e9, 41)
    for width in (100, 35):
        true = noisy_fet(frequency, truth(f"d01gh/4x{width:03}"), {"Ta": 296, "Tg": 380, "Td": 2100})
        cases = [Case({"nf": 4, "wu": width * 1e-6}, 296, frequency)]
        [of_spice] = in_ngspice(folder / "fet.cir", "fet", cases)
        found = {"ngspice": (of_spice.s, to_db(of_spice.noisy.parameters.factor()))}
        [found["VACASK"]] = in_vacask(folder / "fet.va", "fet", cases)
        for simulator, (s, nf_db) in found.items():
            gain_miss = np.abs(to_db(np.abs(s[:, 1, 0] / true.s[:, 1, 0]) ** 2)).max()
            nf_miss = np.abs(nf_db - to_db(true.parameters.factor())).max()
            print(f"4x{width:03} in {simulator}: gain within {gain_miss:.4f} dB, noise figure within {nf_miss:.4f} dB")


def lot(folder: Path, seed: int) -> None:
    """Compare Monte Carlo runs in ngspice with the true dies of a lot of 25."""
    model = extract_scaling(rehearse_lot(folder, seed)).fet
    file = export_kit(model, folder / "kit").page.with_name("fet.cir")
    wafer = Truth(folder)
    for name, value in {"jd": 150, "vgs": round(model.at(jd=150, vds=5).vgs, 2)}.items():
        true = np.array([figures(*wafer.at(tuple(die), "4x050", 5, ROOM, **{name: value}))[1:] for die in LOT])
        cases = [Case({name: value, "vds": 5, "mc": die + 1}, ROOM, np.linspace(20e9, 60e9, 3)) for die in range(DRAWS)]
        nfmin_db = [result.noisy.parameters.nfmin_db[1] for result in in_ngspice(file, "fet", cases)]
        circuit = f".include fet.cir\n.temp 25\n.param die=1\nX1 0 0 0 fet {name}={value} vds=5 mc={{die}}"
        runs = [(f"alterparam die={die + 1}\nreset\nop", "v(x1.op_gm) v(x1.op_ft)") for die in range(DRAWS)]
        points = ngspice.run(circuit, runs, [file]).analyses
        gm = [point["v(x1.op_gm)"][0] for point in points]
        ft = [point["v(x1.op_ft)"][0] * 1e9 for point in points]
        print(f"at {name} = {value}: the true mean and standard deviation, and the kit's")
        for what, a, b in zip(("gm", "fT", "NFmin"), true.T, np.array([gm, ft, nfmin_db]), strict=True):
            spreads = f"{a.mean():.4g} ± {a.std(ddof=1):.3g}, {b.mean():.4g} ± {b.std(ddof=1):.3g}"
            print(f"  {what:6}{spreads}: {b.std(ddof=1) / a.std(ddof=1) - 1:+.0%}")


if __name__ == "__main__":
    with TemporaryDirectory() as scratch:
        {"sizes": sizes, "lot": lot}[sys.argv[1]](Path(scratch), int([*sys.argv, 1][2]))
