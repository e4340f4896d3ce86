"""Whole fits of Angelov's model, VBIC and the diode to other people's measurements, with their S-parameters.

python benchmarks/compact_rf.py               all of them
python benchmarks/compact_rf.py chalmers hbt  some of them

It reads ../shared/measured in place, as compact.py does.
"""

import sys
from pathlib import Path
from tempfile import TemporaryDirectory

from compact import FAMILY, GAN, MEASURED, bench, timed_fit

from labauto import export_kit

CHALMERS = MEASURED / "chalmers-hemt-multibias" / "FP1.mdif"
OF_A_HEMT = {"dc_error": 0.02, "s_error": 0.08}


def in_ngspice(found):
    """A kit runs the card in ngspice and in VACASK, and warns if their currents differ by 1 % of the highest."""
    with TemporaryDirectory() as folder:
        warnings = [warning for warning in export_kit(found, Path(folder) / "kit").warnings if "ngspice" in warning]
    print(f"  {warnings[0] if warnings else 'ngspice gives the same currents'}")


def chalmers():
    in_ngspice(timed_fit("Chalmers HEMT, Angelov", CHALMERS, "angelov", OF_A_HEMT)[0])
    timed_fit("Chalmers HEMT, ASM-HEMT", CHALMERS, bench.asm_hemt(), {})


def gan():
    timed_fit("GaN HEMT, Angelov", GAN, "angelov", {}, geometry="4x050")


def hbt():
    in_ngspice(timed_fit("IHP HBT, VBIC", MEASURED / "ihp-hbt-open-short", "vbic", {"dc_error": 0.03})[0])


def diodes():
    in_ngspice(timed_fit("diamond Schottky diode", GAN.with_name("diamond_diode_meas.csv"), "diode", {})[0])
    with TemporaryDirectory() as folder:
        for file in [*FAMILY.glob("*Diode_area*"), *FAMILY.glob("*CJBDarea*")]:
            (Path(folder) / file.name).write_bytes(file.read_bytes())
        in_ngspice(timed_fit("IHP junction, current and capacitance", folder, "diode", {})[0])


if __name__ == "__main__":
    cases = {case.__name__: case for case in (chalmers, gan, hbt, diodes)}
    for name in sys.argv[1:] or cases:
        cases[name]()
