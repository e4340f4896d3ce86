"""What the name of a file says: its words, and the device and its size as foundries and IC-CAP write them."""

import re

from .bias_notes import size_in_name
from .variables import Value

_ICCAP = re.compile(r"([^~]+~[^~]+)~[^~]+(?:~[^~]+)?")
_WITH_PINS = re.compile(r"(.+)\((\d+(?:_\d+)+(?:_[A-Za-z\d]+)*)\)")
_NUMBER = r"\d{1,5}(?:p\d{1,6})?"
_MICRONS = re.compile(rf"(?<![A-Za-z\d])w({_NUMBER})u?_l({_NUMBER})u?(?:_m([1-9]\d{{0,5}}))?(?![A-Za-z\d])")


def device_in_name(stem: str) -> str | None:
    """The device, if a name is of a kind that holds it beside the measurement.

    IC-CAP's modelling packages write `project~device~set-up~temperature`. A test tile's files end with the module,
    its pins and the test, as in `nfet_w1u_l0p15u(8649_11_12_IDVG)`; all but the test is the device.
    """
    match = _ICCAP.fullmatch(stem)
    if match:
        return match[1]
    match = _WITH_PINS.fullmatch(stem)
    if match:
        place = [word for word in match[2].split("_") if not word.isalpha()]
        return f"{match[1]}({'_'.join(place)})"
    return None


def size_named(stem: str) -> dict[str, Value]:
    """The width and the gate length, as in `W10u0_L0u13` or `w0p42u_l0p15u_m4`. `m` counts devices in parallel."""
    match = _MICRONS.search(stem)
    if match is None:
        return size_in_name(stem)
    width, length = (float(f"{number.replace('p', '.')}e-6") for number in match.groups()[:2])
    if match[3] is None:
        return {"width": width, "gate_length": length}
    count = float(match[3])
    return {"width": width * count, "gate_length": length, "fingers": count, "unit_width": width}


def is_named(name: str, words: str) -> bool:
    """Whether a word in a name such as `dc_25C` or `fetPulsed` begins as the pattern `words` does."""
    return bool(re.search(rf"(?<![a-z])(?:{words})", parted_words(name)))


def parted_words(name: str) -> str:
    """A name in lower case, with a space where a capital began a word: `fetPulsed` gives "fet pulsed"."""
    return re.sub("([a-z])([A-Z])", r"\1 \2", name).lower()
