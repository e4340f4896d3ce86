"""Campaigns of the kit template on the simulated wafer, and that wafer's truth to judge their models by."""

import re

import numpy as np
from labauto.sim_instruments.physics.dc_solver import Drive, solve
from scipy.optimize import brentq

from labauto import run_campaign, write_template
from labauto.campaign.file import Campaign
from labauto.campaign.laboratories import Mode, open_laboratory
from labauto.circuits import fet
from labauto.circuits.noise_fet import noisy_fet


def rehearse(folder, edits=(), simulation=""):
    """Run the template, changed by some (pattern, replacement), without its burn-in and its extraction."""
    path = write_template(folder, "kit")
    text = re.sub(r'\[\[steps\]\].*\nsequence = "burn_in"\n.*\n', "", path.read_text(encoding="utf-8"))
    text = re.sub(r'.*\nkind = "scaling"\n', "", text)
    for pattern, replacement in edits:
        text, count = re.subn(pattern, replacement, text)
        assert count, pattern
    path.write_text(text + simulation, encoding="utf-8")
    if not (folder / "results.db").exists():
        run_campaign(path, folder / "results.db", simulate=True)
    return folder / "results.db"


class Truth:
    """The simulator's own circuits, of fresh devices."""

    def __init__(self, folder):
        campaign = Campaign(folder / "campaign.toml")
        wafer = open_laboratory(campaign, Mode(simulate=True)).wafer
        self.devices = {(site.die, site.device.name): wafer.transistor(site) for site in campaign.sites}

    def at(self, die, name, vds, temperature, jd=None, vgs=None):
        """Return Vgs, the elements, and the noise sources: Tg is the ambient, and Td is 10 K more for each mA/mm."""
        device = self.devices[die, name]

        def point(gate):
            return solve(device, Drive(gate, np.inf), Drive(vds, np.inf), (0.0, 0.0), temperature)

        if vgs is None:
            vgs = brentq(lambda gate: point(gate).drain.current / device.width - jd, -4, 0.5, xtol=1e-5)
        found = point(vgs)
        sources = {"Ta": temperature, "Tg": temperature, "Td": temperature + 10 * found.drain.current / device.width}
        return vgs, device.shell | device.elements(found.inner), sources


def figures(vgs, elements, sources, frequency=40e9):
    """Vgs, gm, the intrinsic fT and NFmin."""
    nfmin_db = noisy_fet(np.array([frequency]), elements, sources).parameters.nfmin_db[0]
    return vgs, elements["gm"], fet.intrinsic_ft(elements), nfmin_db


def figures_of(circuit):
    return figures(circuit.vgs, circuit.extrinsic | circuit.intrinsic, circuit.noise)
