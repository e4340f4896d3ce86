"""What the page of a compact model draws."""

from itertools import product

import numpy as np
import pandas as pd
from compact_bench import save, small_fet

from labauto.analysis.sources import read_one
from labauto.extractions.compact.currents import Currents
from labauto.extractions.compact.specimens import specimens_of
from labauto.report.figures import Curve, fitted
from labauto.selection import Selection


def test_cuts_across_the_output_curves_do_not_crowd_out_the_transfer_curves(tmp_path):
    transfer = [(vgs, vds) for vds, vgs in product([0.1, 0.5, 1, 3], np.linspace(-1, 1, 41))]
    output = list(product(np.linspace(-1, 1, 6), np.linspace(0, 3, 61)))
    for name, biases in (("transfer", transfer), ("output", output)):
        vgs, vds = np.round(biases, 6).T
        save(pd.DataFrame({"Vgs": vgs, "Vds": vds, "Id": small_fet(vgs, vds)}), tmp_path / f"{name}.csv")
    [specimen] = specimens_of(read_one(tmp_path, Selection()), [])
    [currents] = Currents.read(specimen, "fet", ["drain", "gate", "source"], [])
    assert [len(line.x) for line in currents.plots(currents.measured)[0].lines] == [41] * 4


def test_a_logarithmic_axis_has_ticks_where_its_values_are():
    curve = Curve("", [1, 10], [1e-12, 1e-4])
    layout = fitted("", "", "", [(curve, curve)], log="xy")["layout"]
    assert 5 in layout["xaxis"]["tickvals"]
    assert layout["yaxis"]["exponentformat"] == "power"
    assert "tickvals" not in layout["yaxis"]
