"""What users have stored with a release opens whole. The database and the recording are with their own tests."""

import shutil
from pathlib import Path

import numpy as np
import pytest

from labauto import Database, extract_y_factor, import_files, load_model, merge_databases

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


@pytest.mark.parametrize("merged", [False, True])
def test_noise_and_pulse_readings_of_the_first_format_open_whole(tmp_path, merged):
    path = shutil.copy(STORED / "series-0001.db", tmp_path / "old.db")
    if merged:
        merge_databases(path, path := tmp_path / "new.db")
    database = Database(path)
    assert [len(database.query(f"SELECT * FROM {v}")) for v in ("points", "point_values", "results")] == [53, 185, 15]
    for name, end, shape, last in (
        ("noise_hot", 20e9, (3,), 1.704407560132417e-12),
        ("noise_device", 20e9, (3, 2, 2), -0.28336926594116446 - 0.31447872878630967j),
        ("ids_waveform", 3.2459592818160194e-07, (880,), 9.452014642983638e-05),
    ):
        series = database.series(name)[name][0]
        assert (series.axis[-1], series.values.shape, series.values.flat[-1]) == (end, shape, last)
    extract_y_factor(path, device="4x050", store=True)
    assert list(database.results("nf_db").value) == pytest.approx([0.534546, 0.726648, 0.994142], abs=1e-4)
    assert set(database.results("nf_db").extraction_id) == {3}
