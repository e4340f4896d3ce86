"""The help, the listings of what is installed, and the schemas for editors."""

import json
import random
import re
from importlib.metadata import EntryPoint

import pytest
import typer
from jsonschema import Draft7Validator
from slips import Slip, all_slips, read

from labauto import plugins
from labauto.catalogue.installed import describe_driver, describe_sequence, load_all
from labauto.catalogue.schemas import bench_schema, campaign_schema
from labauto.cli import app, invoke
from labauto.templates import TEMPLATES

LABORATORY = '''
from labauto import Seconds, Volts, sequence
from labauto.bench.link import Connection

@sequence
def leak(run, bias, *, vgs: Volts, wait: Seconds = "2 ms", notes=None):
    """Measure the gate's leakage.

    Args:
        vgs: The reverse
            voltage.
    """

class Thermometer:
    """Acme's thermometer. It is slow."""

    roles = ("thermometer",)

    class Options(Connection):
        sensor: int = 2
        """Which input is read."""
'''


@pytest.fixture
def laboratory(tmp_path, monkeypatch):
    """As if a package with a sequence, a driver and a broken sequence were installed."""
    (tmp_path / "acme_catalogue.py").write_text(LABORATORY)
    monkeypatch.syspath_prepend(tmp_path)
    for kind, name, thing in (
        ("sequence", "leak", "leak"),
        ("sequence", "gone", "gone"),
        ("driver", "t1", "Thermometer"),
    ):
        monkeypatch.setitem(plugins.installed(kind), name, EntryPoint(name, f"acme_catalogue:{thing}", ""))


@pytest.fixture(scope="module")
def validators():
    return {"bench.toml": Draft7Validator(bench_schema()), "campaign.toml": Draft7Validator(campaign_schema())}


def test_the_help_has_each_command_once_under_a_heading(cli):
    printed = cli("--help").out
    assert sorted(re.findall(r"(?m)^  (\w+)  ", printed)) == sorted(typer.main.get_command(app).commands)
    assert "\nMeasure:\n  check " in printed
    assert "From other packages" not in printed and "...\n" not in printed.partition("Options:")[2]


def test_init_lists_what_each_template_is_for_and_writes_nothing(cli, tmp_path):
    listed = json.loads(cli("init", tmp_path / "new", "--list", "--json").out)
    assert [each["name"] for each in listed] == list(TEMPLATES)
    assert all(re.fullmatch(r"[A-Z].{20,}\.", each["summary"]) and "Rehearse" not in each["summary"] for each in listed)
    assert re.search(r"(?m)^cv +The capacitance", cli("init").out)
    assert "give a folder" in cli("init", "--template", "dc").err
    assert not (tmp_path / "new").exists()


def test_a_sequence_shows_units_defaults_and_meanings(cli):
    shown = {key["name"]: key for key in json.loads(cli("sequences", "Breakdown", "--json").out)["parameters"]}
    assert shown["vds"]["required"]
    assert [shown["gate_current"][fact] for fact in ("unit", "default", "default_text")] == ["A/m", 0.3, "300 µA/mm"]
    unwrapped = " ".join(cli("sequences", "output_curves").out.split())
    assert "by default 0 V to 10 V in steps of 0.25 V" in unwrapped
    assert "did you mean 'hot_fet'?" in cli("sequences", "hotfet").err


def test_a_driver_shows_the_keys_of_each_of_its_roles(cli):
    tables = json.loads(cli("drivers", "b1500", "--json").out)["tables"]
    keys = {role: {key["name"] for key in table["keys"]} for table in tables for role in table["roles"]}
    assert {"address", "nplc", "max_voltage"} <= keys["gate"] - (keys["pulse"] - {"address"})
    assert {"edge", "sense_resistance"} <= keys["pulse"] - keys["gate"]


def test_each_of_our_keys_and_parameters_has_a_meaning():
    keys = []
    for name, sequence in load_all("sequence").items():
        keys += [(name, key) for key in describe_sequence(name, sequence).parameters]
    for name, driver in load_all("driver").items():
        keys += [(name, key) for table in describe_driver(name, driver).tables for key in table.keys]
    assert len(keys) > 400
    assert [(name, key.name) for name, key in keys if not key.meaning] == []


@pytest.mark.slow
def test_the_plug_ins_of_a_laboratory_are_listed_and_in_the_schemas(cli, laboratory, caplog):
    assert re.search(r"(?m)^leak +Measure the gate's leakage\. \(From acme_catalogue\.\)", cli("sequences").out)
    assert "the sequence 'gone' is left out" in caplog.text
    text = " ".join(cli("sequences", "leak").out.split())
    assert "vgs The reverse voltage. [a voltage; required] wait [a time; by default 2 ms] notes [any value]" in text
    assert "sensor Which input is read. [a whole number; by default 2]" in " ".join(cli("drivers", "t1").out.split())
    bench = Draft7Validator(json.loads(cli("schema", "bench").out))
    assert bench.is_valid({"thermometer": {"driver": "t1", "address": "COM1", "sensor": 1}})
    assert not bench.is_valid({"thermometer": {"driver": "t1", "address": "COM1", "senser": 1}})
    campaign = Draft7Validator(campaign_schema())
    basic = read("basic", "campaign.toml")
    assert campaign.is_valid(basic | {"steps": [{"sequence": "leak", "vgs": "-3 V"}]})
    assert not campaign.is_valid(basic | {"steps": [{"sequence": "leak", "vgs": "-3 A"}]})


def test_a_schema_never_overwrites_a_toml_file(cli, tmp_path):
    assert "end it in .json" in cli("schema", "campaign", "--out", tmp_path / "campaign.toml").err
    assert list(tmp_path.iterdir()) == []


@pytest.mark.slow
@pytest.mark.parametrize("file", ["bench.toml", "campaign.toml"])
def test_each_template_fits_the_schema(validators, file):
    Draft7Validator.check_schema(validators[file].schema)
    for template in TEMPLATES:
        assert [error.message for error in validators[file].iter_errors(read(template, file))] == [], template


@pytest.mark.slow
def test_a_misspelt_key_does_not_fit_the_schema(validators):
    """The names within these tables depend on the devices or the readouts, so only `check` can know them."""
    named = ("of", "at", "sweep", "stop_at", "routes", "range", "compliance")
    misspelt = [slip for slip in all_slips() if slip.kind == "misspelt" and ("", *slip.keys)[-2] not in named]
    chosen = random.Random(23).sample(misspelt, 80)
    chosen += [Slip("stress", "campaign.toml", ("steps", 0, "readouts", 0, "vds"), "misspelt")]
    assert [str(slip) for slip in chosen if validators[slip.file].is_valid(slip.tables())] == []


@pytest.mark.slow
def test_a_file_may_name_a_driver_and_a_sequence_of_its_own(validators):
    assert validators["bench.toml"].is_valid({"lamp": {"driver": "lamp.py:Lamp", "colour": "red"}})
    steps = [{"sequence": "mine.py:ron", "anything": 1}]
    assert validators["campaign.toml"].is_valid(read("basic", "campaign.toml") | {"steps": steps})


def test_a_driver_is_found_by_the_model_of_its_instrument(capsys):
    assert invoke(["drivers", "2636B"]) == 0
    assert capsys.readouterr().out.startswith("keithley2600: ")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["schema"], "Choose from: bench, campaign. See `labauto schema --help`."),
        (["extract", "dc", "--db", "a.db"], "as in `labauto extract dc results.db`. See"),
    ],
)
def test_a_mistake_in_a_command_is_told_in_one_line(capsys, arguments, message):
    assert invoke(arguments) == 2
    [line] = capsys.readouterr().err.splitlines()
    assert message in line
