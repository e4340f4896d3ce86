"""What users have stored with a release opens whole. The database and the recording are with their own tests."""

from pathlib import Path

import numpy as np
import pytest

from labauto import Database, import_files, load_model

STORED = Path(__file__).with_name("stored")


def test_a_model_file_of_the_first_format_still_gives_its_circuit_and_its_noise(reference):
    circuit = load_model(STORED / "model-1.json").at(vgs=-2.5, vds=10)
    frequency, _, _, measured = np.loadtxt(reference / "gan-8x50" / "noise.csv", delimiter=",", skiprows=1).T
    assert 10 * np.log10(circuit.noisy(frequency).parameters.factor(0)) == pytest.approx(measured, abs=1e-3)


def test_an_export_of_the_first_format_imports_whole(tmp_path):
    import_files(STORED / "export-1.csv", tmp_path / "results.db")
    database = Database(tmp_path / "results.db")
    [network] = database.networks(simulated=True, lot="L001", die=(0, 0), vgs=-3)
    assert (network.f[0], len(network.f), network.s[0, 0, 0]) == (5e8, 3, 0.9989660382270813 - 0.031653210520744324j)
