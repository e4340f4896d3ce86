import io
import math
from contextlib import closing

import pytest
from labauto.drivers.manual import Manual

from labauto import InputError, InstrumentError
from labauto.bench.laboratory import Laboratory
from labauto.contracts.trial import check_contract
from labauto.layout import Site


@pytest.fixture
def rig(files, make_rig):
    files.role("prober", driver="nucleus", address="GPIB0::28::INSTR")
    return make_rig()


def test_a_prober_found_in_contact_separates_before_it_moves(rig):
    rig.wafer.move_to(Site((5, 5), rig.site.device))
    rig.wafer.set_contact(True)
    rig.land()
    assert (rig.wafer.site, rig.wafer.in_contact, rig.wafer.damage) == (rig.site, True, [])


def test_a_prober_that_does_not_separate_is_not_moved(rig):
    bench = rig.land()
    rig.wafer.set_contact = lambda contact: None
    with pytest.raises(InstrumentError, match="still in contact"):
        bench.step_to(Site((1, 0), rig.site.device))
    assert (rig.wafer.site, rig.wafer.damage) == (rig.site, [])


def test_a_die_outside_the_plan_is_never_landed_on(rig):
    with pytest.raises(InstrumentError, match=r"load a wafer map there that has die \(500, 0\)"):
        rig.connect().step_to(Site((500, 0), rig.site.device))
    assert not rig.wafer.in_contact


def test_a_lost_move_is_never_followed_by_contact(rig):
    bench = rig.connect()
    rig.ports["prober"].inject("timeout", ":loc", times=math.inf)
    with pytest.raises(InstrumentError, match="no reply"):
        bench.step_to(rig.site)
    assert not rig.wafer.in_contact


def test_the_manual_prober_asks_the_operator(rig, monkeypatch, capsys):
    monkeypatch.setattr("sys.stdin", io.StringIO("\n\n"))
    with closing(Laboratory()) as laboratory:
        prober = Manual(Manual.Options(), laboratory)
        prober.separate()
        prober.move_to(rig.site)
        prober.contact()
        assert "Lift the probes. Then press Enter. Move to die (0, 0), 4x050, and lower" in capsys.readouterr().err
        with pytest.raises(InputError, match="no keyboard"):
            prober.separate()
    assert prober.in_contact()


@pytest.mark.parametrize("role", ["prober", "chuck"])
@pytest.mark.parametrize("keys", [{"driver": "manual"}, {"driver": "nucleus", "address": "GPIB0::28::INSTR"}])
def test_each_driver_keeps_its_contract(role, keys):
    assert len(check_contract(role, **keys)) == 5
