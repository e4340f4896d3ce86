"""What the modules of a Keysight B1500A share: one address, and FLEX."""

from labauto.bench.link import Dialect, Link

FLEX = Dialect(
    "B1500A",
    identity=r",\s*B1500A",
    status_query="ERRX?",
    opening=("FMT 11,0",),
    write_termination="\r\n",
    read_termination="\r\n",
    device_clear=False,
)


def read_slots(link: Link) -> dict[int, str]:
    """The model of the module in each slot."""
    return dict(enumerate((entry.split(",")[0].strip() for entry in link.query("UNT?").split(";")), 1))
