"""Running ngspice, which ends with 0 after most failures."""

import pytest
from simulators import require_ngspice

from labauto import ConvergenceError, InputError
from labauto.circuit_simulators import ngspice


def test_each_analysis_comes_back_by_itself_and_a_file_is_found_by_its_bare_name(tmp_path):
    require_ngspice()
    load = tmp_path / "my folder" / "load.cir"
    load.parent.mkdir()
    load.write_text("R1 a 0 50\n")
    done = ngspice.run(".include load.cir\nV1 a 0 2 ac 1", [("op", "i(V1)"), ("ac lin 3 1 3", "i(V1)")], [load])
    assert done.analyses[0]["i(v1)"] == pytest.approx([-0.04])
    assert done.analyses[1]["i(v1)"] == pytest.approx([-0.02] * 3)
    assert done.warnings == []
    assert ngspice.version().startswith("ngspice-")


@pytest.mark.parametrize(
    ("circuit", "vector", "error", "why"),
    [
        ("V1 a 0 1\nX1 a 0 absent", "v(a)", InputError, "unknown subckt"),
        ("V1 a 0 1\nR1 a 0 {absent}", "v(a)", InputError, "absent"),
        ("V1 a 0 1\nR1 a 0 1", "v(absent)", InputError, "absent"),
        ("V1 a 0 1\nV2 a 0 2", "v(a)", ConvergenceError, "no solution"),
    ],
)
def test_a_failure_is_raised_with_its_cause(circuit, vector, error, why):
    require_ngspice()
    with pytest.raises(error, match=why):
        ngspice.run(circuit, [("op", vector)])


def test_its_absence_is_told_with_a_remedy(monkeypatch, tmp_path):
    monkeypatch.setenv("PATH", str(tmp_path))
    with pytest.raises(InputError, match="ngspice is not installed; install it"):
        ngspice.run("R1 a 0 1", [])
