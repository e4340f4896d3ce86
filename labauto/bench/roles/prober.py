"""The role of `prober`."""

from typing import Protocol

from labauto.layout import Site


class Prober(Protocol):
    """What the driver of a probe station must do."""

    def in_contact(self) -> bool:
        """Say whether the probes are down. If that cannot be known, say True."""

    def separate(self) -> None:
        """Take the probes off the wafer, to the separation height."""

    def move_to(self, site: Site) -> None:
        """Go to the site's `position` or, if it has none, to its die and subsite in the prober's own map.

        It is called at separation, and must end there. Raises `InstrumentError` unless the prober says it arrived.
        """

    def contact(self) -> None:
        """Land the probes."""
