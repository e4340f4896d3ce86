from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from labauto import ExtractionError
from labauto.circuits.noise import from_db
from labauto.extraction.noise_figure import noise_figure
from labauto.extraction.noise_readings import NoiseReading, ReceiverCalibration
from labauto.formats.touchstone import read_touchstone
from labauto.readings import Measurement, Point, Series

FOLDER = Path(__file__).parent / "reference" / "y-factor"
F, ENR, *DBM = np.loadtxt(FOLDER / "powers.csv", delimiter=",", skiprows=1).T
_, GAMMA_RE, GAMMA_IM, NF = np.loadtxt(FOLDER / "expected.csv", delimiter=",", skiprows=1).T
CAL_HOT, CAL_COLD, HOT, COLD = from_db(DBM) / 1e3
BLOCKS = {name: read_touchstone(FOLDER / f"{name}.s2p").trace.s for name in ("input_chain", "device", "output_chain")}
CALIBRATION = ReceiverCalibration(F, CAL_HOT, CAL_COLD, ENR, enr_from_cold=True)
Y_FACTOR = NoiseReading(F, COLD, HOT, **BLOCKS)
COLD_SOURCE = replace(Y_FACTOR, hot=None)


@pytest.mark.parametrize("reading", [Y_FACTOR, COLD_SOURCE], ids=["y-factor", "cold-source"])
def test_the_corrected_figure_is_the_circuit_simulators(reading):
    found = noise_figure(reading, [CALIBRATION])
    np.testing.assert_allclose(found.nf_db, NF, atol=1e-4)
    np.testing.assert_allclose(found.gamma_source, GAMMA_RE + 1j * GAMMA_IM, atol=1e-8)


def test_what_was_logged_comes_back():
    for stored in (replace(CALIBRATION, gamma_hot=0.1j, time=5.0), Y_FACTOR, COLD_SOURCE):
        logged = stored.logged()
        series = {name: value for name, value in logged.items() if isinstance(value, Series)}
        measurement = Measurement(Point(0, 0), conditions={k: logged[k] for k in logged.keys() - series}, series=series)
        for name, value in vars(type(stored).stored_in(measurement)).items():
            np.testing.assert_array_equal(value, getattr(stored, name))
    assert ReceiverCalibration.stored_in(measurement) is None
    with pytest.raises(ExtractionError, match="later labauto"):
        NoiseReading.stored_in(replace(measurement, conditions={"noise_format": 2.0}))
