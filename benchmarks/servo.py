"""How many readings the bias servo takes on the simulated bench, and how near it comes: python benchmarks/servo.py"""

from itertools import product
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from labauto import sequence, write_template
from labauto.campaign.simulated import SimulatedStation

GAN = list(product((2, 5, 10), (10, 50, 100, 200, 400, 550)))
CASES = {  # the preset, what differs from the files of `labauto init`, and each Vds with its JD
    "gan-60nm": ({}, GAN),
    "gan-100nm": ({}, GAN),
    "gan-250nm": ({'"-3 V"': '"-4.2 V"', '"-4 V"': '"-5 V"'}, GAN),
}
DIES = [(0, 0), (2, 1), (-3, 2), (1, -3)]


def measure(station: SimulatedStation, biases: list[tuple[float, float]]) -> list[tuple[int, float]]:
    """For each bias the readings taken, and the error of the current that the device really carries."""
    found = []

    @sequence
    def counted(run, bias):
        readings, read = [], bias.measure
        bias.measure = lambda: (readings.append(read()), readings[-1])[1]
        for vds, jd in biases:
            readings.clear()
            bias.servo(jd, vds)
            found.append((len(readings), abs(abs(station.history[-1].ids) / bias.device.width / jd - 1)))

    station.run(counted)
    return found


if __name__ == "__main__":
    for preset, (edits, biases) in CASES.items():
        with TemporaryDirectory() as name:
            path = write_template(Path(name))
            text = path.read_text(encoding="utf-8").partition("[[steps]]")[0]
            for old, new in edits.items():
                text = text.replace(old, new)
            path.write_text(f'{text}[simulation]\npreset = "{preset}"\ndead_fraction = 0\n', encoding="utf-8")
            found = {"first on a device": [], "over a plane": []}
            with SimulatedStation(path, Path(name) / "results.db") as station:
                for die in DIES:
                    for bias in biases:
                        station.probe(die)
                        found["first on a device"] += measure(station, [bias])
                    station.probe(die)
                    found["over a plane"] += measure(station, biases)
        for how, each in found.items():
            readings, errors = np.array(each).T
            print(
                f"{preset}, {how}: {len(each)} searches, median {np.median(readings):g} readings, "
                f"most {readings.max():g}, {np.mean(readings <= 6):.0%} in six or fewer; worst error {errors.max():.2%}"
            )
