"""People's words for the names of results."""

import re

from labauto.analysis.view import View

_OF_SEQUENCES = {
    "bv_ds": "Drain-source breakdown",
    "bv_gd": "Gate-drain breakdown",
    "bv_gd_above": "Gate-drain breakdown is above",
    "gm_mean": "Mean gm",
    "ids_after": "Id after",
    "ids_before": "Id before",
    "ids_drift": "Drift of Id",
    "jd": "Current density",
    "vgs_servo": "Vgs at that current",
    "vth": "Vth",
    "vth_after": "Vth after",
    "vth_before": "Vth before",
    "vth_drift": "Drift of Vth",
    "vth_extrapolated": "Vth, extrapolated",
}
_HIGHER_IS_BETTER = re.compile(r"ft|fmax|gm(_max|_mean|_ext)?|bv_.*|imax|(\w+_)?(gain|msg|mag)_db|.*(pae|efficiency).*")
_LOWER_IS_BETTER = re.compile(r"nf(min|50)?_db|ron|R[gds]|Rth|.*leakage|(\w+_)?error(_left_out)?|subthreshold_slope")


def words_for(name: str, view: View) -> str:
    """Such as "Gate leakage" for `gate_leakage`. A symbol stays as it is, and the unit is told elsewhere."""
    if name in view.words:
        return view.words[name]
    if name in _OF_SEQUENCES:
        return _OF_SEQUENCES[name]
    if "_" not in name:
        return name
    words = name.removesuffix("_db").replace("_", " ")
    return words[:1].upper() + words[1:]


def is_share(name: str, unit: str) -> bool:
    """Whether people give this result in per cent."""
    return not unit and bool(re.search(r"error(_left_out)?$|drift$|uncertainty$", name)) and name != "k_error"


def better_way(name: str) -> int:
    """+1 if a higher value is better, −1 if a lower one is, and 0 if neither."""
    if _HIGHER_IS_BETTER.fullmatch(name):
        return 1
    return -1 if _LOWER_IS_BETTER.fullmatch(name) else 0
