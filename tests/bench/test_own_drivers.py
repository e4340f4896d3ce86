"""A user's own driver in a file, its twin or its stand-in, and what the bench file says of unknown instruments."""

import re
import shutil
from pathlib import Path

import numpy as np
import pytest

from labauto import Database, InputError, check_campaign, check_contract, plugins, run_campaign, write_template
from labauto.bench.file import read_bench
from labauto.bench.finding import missing_methods, models_of
from labauto.bench.link.models import fits_any
from labauto.bench.role import declared
from labauto.bench.roles.smu import CurrentSource, OverlappingSmu
from labauto.contracts import contract_of

ROOT = Path(__file__).parents[2]
PAGE = (ROOT / "docs/extending/drivers.md").read_text(encoding="utf-8")
RECIPE = ROOT / "examples" / "pymeasure-driver" / "wrapped_2400.py"
ADDRESS = "GPIB0::5::INSTR"
ACME = {"driver": "acme.py:AcmeSmu", "address": ADDRESS}
OURS = {
    name: entry.load() for name, entry in plugins.installed("driver").items() if entry.module.startswith("labauto.")
}


@pytest.fixture
def acme(files):
    """A brief campaign, beside the driver and the twin of the manual."""
    for name, text in re.findall(r"```python (\w+\.py)\n(.*?)```", PAGE, re.DOTALL):
        (files.folder / name).write_text(text, encoding="utf-8")
    return files.brief()


def currents(files, name, **mode):
    run_campaign(files.campaign, db := files.folder / f"{name}.db", **mode)
    return Database(db).query("SELECT ids FROM points ORDER BY run_id, n").ids.to_numpy()


def test_the_manuals_driver_and_twin_keep_the_contract(acme, monkeypatch):
    monkeypatch.chdir(acme.folder)
    assert check_contract("drain", twin="acme_twin.py:AcmeTwin", **ACME)
    with pytest.raises(InputError, match="needs a twin for its contract"):
        check_contract("drain", **ACME)


@pytest.mark.slow
def test_the_wrapped_pymeasure_driver_keeps_the_contract():
    assert check_contract("drain", f"{RECIPE}:Wrapped2400", address=ADDRESS, twin="keithley2400")


@pytest.mark.slow
def test_own_drivers_measure_what_ours_do_and_the_wrapped_one_replays(acme, caplog):
    ours = currents(acme, "ours", simulate=True)
    acme.role("drain", twin="acme_twin.py:AcmeTwin", resistance="0.4 ohm", **ACME)
    np.testing.assert_allclose(currents(acme, "acme", simulate=True), ours, rtol=0.02, atol=1e-7)
    shutil.copy(RECIPE, acme.folder)
    acme.role("drain", driver="wrapped_2400.py:Wrapped2400", address=ADDRESS, twin="keithley2400", resistance="0.4 ohm")
    wrapped = currents(acme, "wrapped", simulate=True, record=acme.folder / "tape.jsonl")
    np.testing.assert_allclose(wrapped, ours, rtol=0.02, atol=1e-7)
    assert np.array_equal(currents(acme, "again", replay=acme.folder / "tape.jsonl"), wrapped)
    assert "NOT exercised" not in caplog.text


@pytest.mark.slow
def test_a_driver_without_a_twin_is_never_run_in_a_rehearsal_and_the_user_is_told(acme, cli, caplog):
    path = acme.folder / "acme.py"
    path.write_text(path.read_text().replace("self._clock = laboratory.clock", "raise SystemError"))
    acme.role("drain", **ACME)
    printed = cli("run", acme.campaign, "--simulate", "--db", acme.db)
    assert printed.status == 0, printed.err
    assert "The driver itself is NOT exercised" in caplog.text
    assert len(Database(acme.db).query("SELECT * FROM points")) == 7


def test_a_stand_in_can_do_no_more_than_the_driver_and_is_not_served_or_recorded(acme, make_rig):
    acme.role("drain", **ACME)
    rig = make_rig()
    stand_in = rig.connect().drivers["drain"]
    assert stand_in.identity.startswith("a stand-in for acme.py:AcmeSmu")
    assert not isinstance(stand_in, OverlappingSmu | CurrentSource)
    with pytest.raises(InputError, match="needs a twin to be served"):
        rig.laboratory.serve()
    with pytest.raises(InputError, match="needs a twin for a rehearsal to be recorded"):
        run_campaign(acme.campaign, acme.db, simulate=True, record=acme.folder / "tape.jsonl")


@pytest.mark.slow
@pytest.mark.parametrize("template", ["power", "source-pull", "cold-source", "y-factor", "thermal"])
def test_every_role_of_a_template_has_a_stand_in(files, make_rig, template):
    files.campaign = write_template(files.folder / template, template)
    bench = files.campaign.with_name("bench.toml")
    lines = ["from labauto import plugins"]
    for name in set(re.findall(r'driver = "(\w+)"', bench.read_text())) - {"manual"}:
        lines.append(f'class Own{name}(plugins.load("driver", "{name}", "")): pass')
    bench.with_name("own.py").write_text("\n".join(lines))
    bench.write_text(re.sub(r'driver = "(?!manual)(\w+)"', r'driver = "own.py:Own\1"', bench.read_text()))
    rig = make_rig()
    for name, role in rig.campaign.bench.roles.items():
        driver = rig.laboratory.connect(role)
        assert driver.identity.startswith("a stand-in for own.py") == (role.driver_name != "manual"), name


def test_a_served_bench_finds_the_users_files_from_anywhere(acme, make_rig, tmp_path):
    acme.role("drain", twin="acme_twin.py:AcmeTwin", **ACME)
    with make_rig().laboratory.serve() as server:
        served = read_bench(server.write_bench(tmp_path / "elsewhere.toml"))
    assert served.roles["drain"].driver is read_bench(acme.bench).roles["drain"].driver


@pytest.mark.parametrize(
    ("driver", "change", "said"),
    [
        ("acme.py", ("", ""), 'name the class too, as in "acme.py:MyClass"'),
        ("acme.py:AcmeSMU", ("", ""), "has no class 'AcmeSMU'; did you mean 'AcmeSmu'"),
        ("acne.py:AcmeSmu", ("", ""), "acne.py"),
        ("acme.py:AcmeSmu", ("def hold(", "def keep("), "lacks hold; see .*drivers.md"),
        ("acme.py:AcmeSmu", ("Options =", "Keys ="), "has no `Options`"),
        ("acme.py:AcmeSmu", ("remote_sense = False", "remote_sense = No"), "acme.py, line 10: NameError"),
        ("keithley2500", ("", ""), r"those for \[drain\] are .*keithley2400.* see .*drivers.md"),
        ("2635A", ("", ""), 'that instrument takes driver = "keithley2600"'),
    ],
)
def test_a_driver_that_cannot_serve_is_explained(acme, driver, change, said):
    path = acme.folder / "acme.py"
    path.write_text(path.read_text().replace(*change))
    acme.role("drain", driver=driver, address=ADDRESS)
    with pytest.raises(InputError, match=f"line \\d+, drain.driver: .*{said}") as failure:
        check_campaign(acme.campaign)
    assert "did you mean 'keithley" not in str(failure.value)


@pytest.mark.parametrize(
    ("role", "driver", "model"),
    [("vna", "pna", "E5071C"), ("vna", "zna", "ZVL13"), ("drain", "keithley2400", "2450"), ("gate", "b1500", "4156C")],
)
def test_check_refuses_a_model_that_the_driver_would(files, cli, role, driver, model):
    files.role(role, driver=driver, address=ADDRESS, model=model, **({"channel": 1} if driver == "b1500" else {}))
    printed = cli("check", files.campaign)
    assert printed.status
    assert re.search(rf"{role}.model: the driver '{driver}' is for .* not for a {model}", " ".join(printed.err.split()))


@pytest.mark.parametrize(
    ("model", "is_doubted"),
    [("N5227B", False), ("5227b", False), ("Technologies,E8364", False), ("P5004A", False), ("MY43041234", True)],
)
def test_any_text_that_an_identity_may_hold_is_still_taken(files, caplog, model, is_doubted):
    files.role("vna", driver="pna", address=ADDRESS, model=model)
    read_bench(files.bench)
    assert ("is taken for another part of the instrument's identity" in caplog.text) == is_doubted


@pytest.mark.parametrize("name", [name for name, driver in OURS.items() if models_of(driver)])
def test_a_driver_takes_each_model_of_its_twin(name):
    twin = plugins.load("twin", name, "")
    assert [model for model in twin.models if not fits_any(model, models_of(OURS[name]))] == []


def test_the_manual_names_each_method_of_each_role():
    roles = [declared(name) for name in plugins.installed("role") if contract_of(name)]
    methods = {method for role in roles for method in missing_methods(object, role.protocol)}
    assert len(methods) > 40
    assert [method for method in sorted(methods) if f"`{method}(" not in PAGE] == []
