"""Why some measurements hold no DC curve, in words that lead to the remedy."""

from collections import Counter
from collections.abc import Sequence
from math import isfinite

from labauto.device import QUANTITIES
from labauto.readings import KIND, Measurement

from .families import LEAST_POINTS


def why_no_curve(measurements: Sequence[Measurement]) -> str:
    """Name the first thing that all the measurements lack."""
    kinds = sorted({str(m.conditions.get(KIND, "fet")) for m in measurements})
    if kinds and not QUANTITIES.keys() & kinds:
        return f"it is a {' and a '.join(kinds)}, and these figures are a transistor's; if that is wrong, give --kind"
    left = [m for m in measurements if not m.structure and m.conditions.get(KIND, "fet") in QUANTITIES]
    if measurements and not left:
        return "it is named as an open or a short dummy, which has no DC figures; rename the file if it is none"
    if left and all("pulse_width" in m.conditions for m in left):
        return "its curves are pulsed, and these figures need steady ones; `labauto extract thermal` takes pulses"
    left = [m for m in left if "pulse_width" not in m.conditions]
    if left and all(m.point.flags for m in left):
        flags = sorted({flag for m in left for flag in m.point.flags})
        return f"all its {len(left)} points are flagged ({', '.join(flags)}), and so are left out"
    left = [m for m in left if not m.point.flags]
    if left and not any(isfinite(m.point.ids) or isfinite(m.point.igs) for m in left):
        return "there is no DC curve, for it has no current; if a column holds one, name it as in --column I2=Id"
    for name in ("vds", "vgs"):
        if left and not any(isfinite(getattr(m.point, name)) for m in left):
            return (
                f"no {name.capitalize()} is given; give it with --{name}, as in --{name} 0.1V, "
                f"or name its column with --column (for a database, give these to `labauto import`)"
            )
    need = f"there is no DC curve: it takes {LEAST_POINTS} or more unflagged points with their currents"
    need += ", at one Vds or at one Vgs"
    if left:
        longest = max(max(Counter(m.point.nominal[axis] for m in left).values()) for axis in (0, 1))
        if longest < LEAST_POINTS:
            need += f", and the most that it has is {longest}"
    return f"{need}; measure transfer_curves or output_curves"
