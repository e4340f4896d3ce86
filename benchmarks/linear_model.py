"""How well `extract scaling` predicts what it was not given, and a lot's spread. All data are simulated.

python benchmarks/linear_model.py left-out [SEED]
python benchmarks/linear_model.py lot [SEED]
"""

import sys
from itertools import product
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1] / "tests/support"))

from simulated_lot import Truth, figures, figures_of, rehearse

from labauto import extract_scaling
from labauto.circuits.noise_fet import noisy_fet
from labauto.extractions.small_signal.methods.fitting import model_error

DIES = r"dies = \[\[.*\]\]"
UNMEASURED = (
    '[[devices]]\nname = "6x070"\nfingers = 6\nunit_width = "70 um"\ngate_length = "60 nm"\npinch_off = "-3 V"\n'
)
ROOM = 298.15
LOT = [list(die) for die in product(range(-4, 5, 2), repeat=2)]


def left_out(folder: Path, seed: int) -> None:
    """Predict a size, a bias and a temperature that were never measured."""
    only_measured = '[select]\nname = ["4x050", "4x025", "2x100", "8x050"]\n\n'
    device = UNMEASURED + 'offset = ["0 um", "1600 um"]\n\n'
    edits = [(DIES, "dies = [[0, 0]]"), (r"\[limits\]", f"{device}{only_measured}[limits]")]
    edits.append((r"(?s)# The other dies.*?(?=\[simulation\])", ""))
    model = extract_scaling(rehearse(folder, edits, f"seed = {seed}\n")).fet
    campaign = folder / "campaign.toml"
    campaign.write_text(campaign.read_text(encoding="utf-8").replace(only_measured, ""), encoding="utf-8")
    _, elements, sources = Truth(folder).at((0, 0), "6x070", vds=4, temperature=328.15, jd=150)
    frequency = np.linspace(1e9, 60e9, 60)
    true = noisy_fet(frequency, elements, sources)
    circuit = model.at(geometry="6x070", jd=150, vds=4, temperature=328.15)
    found = circuit.noisy(frequency)
    miss_db = np.abs(found.parameters.nfmin_db - true.parameters.nfmin_db)
    print(f"6x070 at 150 mA/mm, 4 V and 55 °C, to 60 GHz; warnings: {circuit.warnings}")
    print(f"S-parameters: {model_error(found.s, true.s):.2%}; NFmin: {miss_db.max():.3f} dB at most")


def rehearse_lot(folder: Path, seed: int) -> Path:
    """Measure one size on every die of the `LOT`, and return the database."""
    edits = [
        (DIES, f"dies = {LOT}"),
        (r'"25 °C", "85 °C"', '"25 °C"'),
        (r"\[limits\]", '[select]\nname = "4x050"\n[limits]'),
    ]
    return rehearse(folder, edits, f"seed = {seed}\n")


def lot(folder: Path, seed: int) -> None:
    """Compare Monte Carlo draws with the true dies of a lot of 25."""
    found = extract_scaling(rehearse_lot(folder, seed))
    print(*found.warnings, sep="\n")
    truth = Truth(folder)
    for bias in ({"jd": 150}, {"vgs": round(found.fet.at(jd=150, vds=5).vgs, 2)}):
        true = np.array([figures(*truth.at(tuple(die), "4x050", 5, ROOM, **bias)) for die in LOT])
        drawn = np.array([figures_of(circuit) for circuit in found.fet.monte_carlo(400, seed=0, vds=5, **bias)])
        print(f"at {bias}: the true mean and standard deviation, and the model's")
        for name, a, b in zip(("Vgs", "gm", "fT", "NFmin"), true.T, drawn.T, strict=True):
            if name.lower() not in bias:
                spreads = f"{a.mean():.4g} ± {a.std(ddof=1):.3g}, {b.mean():.4g} ± {b.std(ddof=1):.3g}"
                print(f"  {name:6}{spreads}: {b.std(ddof=1) / a.std(ddof=1) - 1:+.0%}")


if __name__ == "__main__":
    with TemporaryDirectory() as scratch:
        {"left-out": left_out, "lot": lot}[sys.argv[1]](Path(scratch), int([*sys.argv, 1][2]))
