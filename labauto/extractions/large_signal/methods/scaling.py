"""The scaling of a large-signal model, taken from a scalable linear model and from the law of Rth."""

from dataclasses import replace
from math import isclose

from labauto.circuits.fet_model import Family, FetModel
from labauto.circuits.geometry import Geometry
from labauto.circuits.large_signal.model import LargeSignalModel
from labauto.circuits.large_signal.scaling import Scaling
from labauto.errors import InputError
from labauto.units import show


def with_scaling(model: LargeSignalModel, linear: FetModel | None, rth_offset: float | None) -> LargeSignalModel:
    """Return the model with the rules of a scalable `linear` model, and with the `a` of Rth = Rth0/(W + a).

    What is not given stays as the model has it.
    """
    own = model.geometry
    require_scalable(own, linear, rth_offset)
    if own is None or (linear is None and rth_offset is None):
        return model
    scaling = model.scaling or Scaling()
    if rth_offset is not None:
        scaling = replace(scaling, rth_offset=rth_offset)
    if linear:
        family = _family(linear, own.gate_length)
        assert family.geometry is not None
        # A rule that has fallen to zero at this size gives no ratio to it.
        rules = {name: rule for name, rule in family.rules.items() if rule(own, family.geometry) > 0}
        sizes = tuple(dict.fromkeys((family.geometry, *family.measured)))
        scaling = replace(scaling, rules=rules, reference=family.geometry, measured=sizes)
    return replace(model, scaling=scaling)


def require_scalable(size: Geometry | None, linear: FetModel | None, rth_offset: float | None) -> None:
    """Refuse what `with_scaling` cannot apply to a device of this size. It needs no fit, so it can come before one."""
    if linear is None and rth_offset is None:
        return
    if size is None:
        raise InputError("the device's size is not known, so it cannot be scaled; give it, as in --geometry 4x050")
    if linear:
        _family(linear, size.gate_length)


def _family(linear: FetModel, gate_length: float | None) -> Family:
    """Return the family of this gate length. A length that is not known serves if there is no choice."""
    families = [family for family in linear.families if family.rules and family.geometry]
    if not families:
        raise InputError("the linear model has no scaling rules; make one with `labauto extract scaling --save`")
    if len(families) == 1 and None in (gate_length, families[0].gate_length):
        return families[0]
    for family in families:
        if isclose(family.gate_length or 0.0, gate_length or 0.0, rel_tol=1e-3):
            return family
    lengths = ", ".join(show(family.gate_length or 0.0, "m") for family in families)
    if gate_length is None:
        raise InputError(f"the scalable model has gates of {lengths}; give this device's, as in --geometry 4x050_100nm")
    raise InputError(
        f"this device has a gate of {show(gate_length, 'm')}, and the scalable model has rules only for {lengths}; "
        "give a model of this gate length, or leave out --scaling"
    )
