"""`check` tells of all mistakes of a campaign and its bench at once, each with its place and in a user's words."""

import inspect
import pickle
import random
import re

import pytest
from slips import all_slips

from labauto import InputError, LimitError, check_campaign, plugins, write_template
from labauto.cli import invoke
from labauto.mistakes import parts_of

JARGON = (
    r"(?i)tuple|dict|validation|input should|valid (int|num|str|bool)|instance|function-|none is expected|\?\.|None"
)


def edited(folder, template, *changes):
    campaign = write_template(folder, template)
    for old, new in changes:
        [path] = [path for path in folder.glob("*.toml") if old in path.read_text(encoding="utf-8")]
        path.write_text(path.read_text(encoding="utf-8").replace(old, new, 1), encoding="utf-8")
    return campaign


def mistakes(campaign):
    with pytest.raises((InputError, LimitError)) as refusal:
        check_campaign(campaign)
    return [str(each) for each in parts_of(refusal.value)]


def line_of(path, text):
    before, found, _ = path.read_text(encoding="utf-8").partition(text)
    assert found
    return before.count("\n") + 1


def test_check_and_run_tell_each_mistake_of_both_files_once(tmp_path, capsys):
    campaign = edited(
        tmp_path,
        "basic",
        ("fingers = ", "# fingers = "),
        ("gate_length = ", "# gate_length = "),
        ("vds_max", "vds_mxa"),
        ('"cold_fet"', '"cold_fte"'),
        ('sequence = "hot_fet"', 'sequence = "hot_fet"\nselct = {}\nreorder = "perhaps"'),
        ('kind = "small-signal"', 'kind = "small-signal"\nmethd = "auto"'),
        ("dead_fraction = ", "dead_fraction = 7 # "),
        ('driver = "pna"', 'driver = "pna"\ntimeout = "5 V"\nchanel = 2'),
        ('driver = "manual"', 'driver = "manuel"'),
    )
    places = [
        "devices[1].fingers: this is required; add it (the number of gate fingers)",
        "devices[1].gate_length: this is required",
        f"line {line_of(campaign, 'vds_mxa')}, limits.vds_mxa: unknown key; did you mean 'vds_max'?",
        ".sequence: there is no sequence 'cold_fte'; did you mean 'cold_fet'?",
        ".selct: unknown key; did you mean 'select'?",
        '.reorder: it must be true or false, and is "perhaps"',
        ".methd: unknown key; did you mean 'method'?",
        "simulation.dead_fraction: it must be 1 or less, and is 7",
        'vna.timeout: "5 V" is not a time',
        "vna.chanel: unknown key; did you mean 'channel'?",
        "prober.driver: there is no driver 'manuel'",
    ]
    for command in (["check"], ["run", "--simulate", "--db", str(tmp_path / "results.db")]):
        assert invoke([*command, str(campaign)]) == 1
        heading, *lines = capsys.readouterr().err.splitlines()
        assert heading == f"error: there are {len(places)} mistakes:"
        assert [sum(place in line for line in lines) for place in places] == [1] * len(places)
    assert not (tmp_path / "results.db").exists()


def test_a_sequence_whose_file_lacks_its_ending_is_told_how_to_write_it(tmp_path):
    campaign = edited(tmp_path, "dc", ('"output_curves"', '"mine:on_off"'))
    (tmp_path / "mine.py").touch()
    [mistake] = mistakes(campaign)
    assert 'as in "mine.py:on_off"' in mistake


def test_a_body_bias_asks_only_for_what_is_missing(tmp_path):
    campaign = write_template(tmp_path, "dc")
    bench = tmp_path / "bench.toml"
    bench.write_text(re.sub(r"(?s)\[bulk\].*?\n\n", "", bench.read_text(encoding="utf-8")), encoding="utf-8")
    [mistake] = mistakes(campaign)
    assert mistake.endswith("`vbs` needs a [bulk] table in the bench file")


def test_a_bias_beyond_a_limit_is_told_beside_a_mistake_in_the_bench_and_is_still_a_limit_error(tmp_path):
    campaign = edited(tmp_path, "stress", ('vds = "14 V"', 'vds = "140 V"'), ('channel = "b"', 'channel = "c"'))
    with pytest.raises(LimitError, match=r"(?s)drain\.channel.*Vds = 140 V is beyond") as refusal:
        check_campaign(campaign)
    assert str(pickle.loads(pickle.dumps(refusal.value))) == str(refusal.value)


@pytest.mark.parametrize(
    ("template", "old", "new", "message"),
    [
        ("basic", "fingers =", "fingres =", "devices[1].fingres: unknown key; did you mean 'fingers'?"),
        ("basic", "fingers = 4", "fingers = true", "devices[1].fingers: it must be a number, and is true"),
        ("basic", "[limits]", "[limts]", "limts: unknown key; did you mean 'limits'?"),
        ("basic", "[[devices]]", "[[device]]", "device: unknown key; did you mean 'devices'?"),
        ("basic", "[[devices]]", "[devices]", "if it has the heading [devices], write [[devices]]"),
        ("dc", "[[0, 0]]", "[2, 1]", "wafer.dies: each die needs brackets of its own; for one die, write [[2, 1]]"),
        ("dc", "fingers =", 'polarity = "p"\nfingers =', "1.5 V has the wrong sign for the p-channel device"),
        ("dc", '"output_curves"', '"on_off"', 'one of your own with its file, as in "mine.py:on_off"'),
        ("basic", "[drain]", "[drian]", "did you mean 'drain'?"),
        ("bipolar", 'kind = "bipolar"', 'knid = "bipolar"', "devices[1].knid: unknown key; did you mean 'kind'?"),
        ("bipolar", 'vcb = "0 V"', 'vcb = "0 V"\nat.vse = "0 V"', "at: `vse` needs a [bulk] table"),
        ("bipolar", 'sequence = "iv"', 'sequence = "iv"\nrange.ids = "1 mA"', "steps[1].range: Q1, of kind"),
        ("bipolar", 'sequence = "iv"', 'sequence = "iv"\nrange.vbe = "1 V"', "only a current has a `range`"),
        ("stress", 'vth = "150 mV"', 'vt = "150 mV"', "stop_at.vt: the readouts give vth, igs, ids, and no vt"),
        ("stress", 'vth = "150 mV"', 'vth = "150 mA"', "stop_at.vth: vth is in V, and its drift in A"),
        ("stress", 'sequence = "threshold"', 'sequence = "threshold"\nlabel = "a"', "the readouts give a_vth, igs"),
        ("thermal", "[limits]", "[limits]\nduty_cycle = 0.001", "beyond limits.duty_cycle"),
    ],
)
def test_one_slip_gives_one_message(tmp_path, template, old, new, message):
    [told] = mistakes(edited(tmp_path, template, (old, new)))
    assert message in told


def test_a_mistake_in_a_readout_has_its_own_line(tmp_path):
    campaign = edited(tmp_path, "stress", ('sequence = "spot"', 'sequence = "spot"\nnplc = "slow"'))
    [told] = mistakes(campaign)
    assert f"line {line_of(campaign, 'nplc')}, steps[1].readouts[2].nplc" in told


def test_stop_at_may_name_a_figure_of_a_readout_that_does_not_declare_its_results(tmp_path):
    source = "from labauto import Volts, sequence\n@sequence({})\ndef mine(run, bias, *, vds: Volts): ...\n"
    (tmp_path / "silent.py").write_text(source.format(""))
    (tmp_path / "declared.py").write_text(source.format('results={"ron": "ohm"}'))
    check_campaign(edited(tmp_path / "a", "stress", ('"threshold"', '"../silent.py:mine"')))
    [told] = mistakes(edited(tmp_path / "b", "stress", ('"threshold"', '"../declared.py:mine"')))
    assert "the readouts give ron, igs, ids, and no vth" in told


def test_each_of_our_sequences_that_can_be_a_readout_declares_its_results():
    """One that does not is taken to give none, and a right `stop_at` would then be refused."""
    by_module = {}
    for entry in plugins.installed("sequence").values():
        by_module.setdefault(inspect.getmodule(entry.load().function), []).append(entry.load())
    for module, sequences in by_module.items():
        readouts = [s for s in sequences if not (s.stress or s.judge or {"probes", "lcr"} & set(s.roles))]
        if readouts and "run.result(" in inspect.getsource(module):
            assert any(each._results for each in readouts), module


@pytest.mark.slow
def test_slips_in_the_templates_are_told_in_plain_words(tmp_path):
    for slip in random.Random(23).sample(list(all_slips()), 150):
        messages = slip.messages(tmp_path)
        assert messages or slip.kind != "misspelt", str(slip)
        for message in messages:
            assert re.match(r"(bench|campaign)\.toml(, line \d+)?(, \S+)?: \S", message), str(slip)
            assert not re.search(JARGON, message), str(slip)
