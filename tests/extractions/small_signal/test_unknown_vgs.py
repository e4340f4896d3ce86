"""A model from a data sheet, which gives Vds and Id but no Vgs."""

from math import nan

from circuits_at_random import truth

from labauto import export_spice
from labauto.circuits import fet
from labauto.circuits.fet_model import Core, Family, FetModel
from labauto.extractions.small_signal.exports import NO_LINEAR_NOISE


def test_it_is_exported_at_its_own_bias_without_a_warning_of_that(tmp_path):
    elements = dict.fromkeys(fet.UNITS, 0.0) | truth("gan-8x50")
    extrinsic, intrinsic = ({name: elements[name] for name in names} for names in (fet.EXTRINSIC, fet.INTRINSIC))
    model = FetModel(fet.PLAIN, (2e9, 18e9), (Family(None, extrinsic, (Core(nan, 2, 0.02, 2, intrinsic),)),))
    assert export_spice(model, tmp_path / "fet.cir") == [NO_LINEAR_NOISE]
    assert "at Vds = 2 V and an unknown Vgs" in (tmp_path / "fet.cir").read_text()
    for elsewhere in ({"vgs": -0.5}, {"vds": 3}):
        [warning] = model.at(**elsewhere).warnings
        assert warning.endswith("those at Vds = 2 V and an unknown Vgs")
    assert "ignores Vgs: 20 mA is taken" in model.at(vgs=-0.5).warnings[0]
    assert "outside what was measured" in model.at(vds=3).warnings[0]
