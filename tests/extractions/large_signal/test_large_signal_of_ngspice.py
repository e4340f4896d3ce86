"""ngspice's own transistors, of which labauto knows nothing, are measured, modelled, and then driven hard."""

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import brentq
from simulators import F0, amplify, tee
from spice_fets import SHELL, measure

from labauto import extract_large_signal
from labauto.readings import AMBIENT

BSIM = "level=8 version=3.3 tox=6n xpart=0 cgso=3e-10 cgdo=3e-10 vsat=1e5 ua=1e-9 pclm=0.8 js=0 jsw=0 cj=0 cjsw=0"
DEVICES = {  # what is inside the shell; the lowest and highest Vgs; the highest Vds; and a bias in class AB
    "MESFET": (
        "Z1 di gi si m\n.model m nmf vto=-2 beta=0.08 b=1.2 alpha=2.5 lambda=0.03 cgs=0.25p cgd=0.04p pb=1 is=1e-12",
        (-4.5, 0.6), 10, (-1.3, 5),
    ),
    "JFET": (
        "J1 di gi si m\n.model m njf vto=-2 beta=0.03 lambda=0.03 cgs=0.3p cgd=0.08p pb=1 is=1e-12",
        (-4.5, 0.6), 12, (-1.1, 6),
    ),
    "n-MOSFET": (f"M1 di gi si si m w=200u l=0.25u\n.model m nmos {BSIM} vth0=0.5 u0=350", (-1.0, 2.6), 4, (0.9, 2)),
    "p-MOSFET": (f"M1 di gi si si m w=400u l=0.25u\n.model m pmos {BSIM} vth0=-0.5 u0=120", (1, -2.8), -5, (-1, -2.5)),
}  # fmt: skip


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::labauto.errors.ValidityWarning")
@pytest.mark.parametrize("name", DEVICES)
def test_the_model_gives_the_power_that_ngspice_gets_from_the_device_itself(name, tmp_path):
    """Their open cold channels are lumped, so the usual method would give all but the MESFET a wrong shell."""
    core, gates, highest, (vgs, vds) = DEVICES[name]
    (tmp_path / "fet.cir").write_text(SHELL.format(core))
    fit = extract_large_signal(measure(tmp_path, gates, highest))
    assert fit.dc_error < 0.003 and fit.s_error < 0.03

    def driven(dbm):
        return fit.model.drive(10 ** (dbm / 10 - 3), vgs=vgs, vds=vds, frequency=F0, source=tee, load=tee)

    small = driven(-30).gain_db
    drives = [brentq(lambda dbm, by: small - driven(dbm).gain_db - by, -30, 26, (by,), xtol=0.1) for by in (1, 3)]
    for found in map(driven, (-30, *drives)):
        harmonics, ids = amplify(tmp_path, (vgs, vds), found.p_available, AMBIENT)
        assert 10 * np.log10(found.p_out / harmonics[0]) == pytest.approx(0, abs=0.35)
        assert found.ids == pytest.approx(ids, rel=0.025)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::labauto.errors.ValidityWarning")
def test_s_parameters_at_one_vds_give_capacitances_that_hold_along_the_whole_load_line(tmp_path):
    core, gates, highest, (vgs, vds) = DEVICES["JFET"]
    (tmp_path / "fet.cir").write_text(SHELL.format(core))
    data = measure(tmp_path, gates, highest)
    pd.read_csv(data / "traces.csv").query(f"Vds == {vds}").to_csv(data / "traces.csv", index=False)
    fit = extract_large_signal(data)
    found = fit.model.drive(6e-3, vgs=vgs, vds=vds, frequency=F0, source=tee, load=tee)
    true = amplify(tmp_path, (vgs, vds), found.p_available, AMBIENT)[0][0]
    assert 10 * np.log10(found.p_out / true) == pytest.approx(0, abs=0.35)
    assert any("S-parameters cover less than the curves" in text for text in fit.assumptions)
