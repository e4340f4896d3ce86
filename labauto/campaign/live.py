"""One device at a prompt or in a notebook: hold a bias, change it, read it and take a trace, under the usual guards."""

import atexit
import logging
import threading
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING, Any, Self

from labauto.bench.file import bench_text
from labauto.errors import InputError, LabautoError
from labauto.interrupts import stop_on_signals
from labauto.readings import Trace
from labauto.readings.sample import Sample
from labauto.results.storage import Location
from labauto.units import CURRENT, TIME, VOLTAGE, show

from .file import Campaign
from .laboratories import Mode
from .plotting import ShowsItself, draw_traces
from .sequence import Sequence
from .session import Session, device_at
from .station import FinishedRun
from .step_runner import StepRunner

if TYPE_CHECKING:
    from plotly.graph_objects import Figure

_log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class LiveTrace(Trace, ShowsItself):
    """S-parameters that can draw themselves."""

    def plot(self) -> "Figure":
        return draw_traces({"": self})


class LiveSession:
    """A bench and one device, with no campaign file and no database.

        with LiveSession("bench.toml", device=device, limits=limits) as live:
            with live.hold(vgs=-1.0, vds=5.0):
                print(live.read().ids)
                live.set(vgs=-0.8)
                live.trace().plot()

    `device` and `limits` have the keys of a campaign file's tables, and so have further `tables` such as `vna` or
    `ramp`. A bias that is left alone for the time `idle` comes down. With a `db`, what `run` measures is kept there.
    """

    def __init__(
        self,
        bench: str | PathLike[str],
        device: Mapping[str, Any],
        limits: Mapping[str, Any],
        *,
        idle: float | str = "10 min",
        simulate: bool = False,
        db: Location | None = None,
        **tables: Mapping[str, Any],
    ) -> None:
        self._idle = TIME.read(idle, in_file=False)
        if not 0 < self._idle <= 86_400:
            raise InputError("`idle` must be a time above zero, and up to 24 h")
        path = Path(bench).expanduser().resolve()
        given = {"name": "live session", "bench": str(path), "devices": [{"name": "device", **device}]}
        usual = {"limits": limits, "wafer": {"lot": "live", "name": "live", "dies": [[0, 0]]}}
        text = bench_text(given | {name: dict(table) for name, table in (usual | tables).items()})
        campaign = Campaign(path.with_name("live session"), text)
        if db is None:
            folder = TemporaryDirectory(prefix="labauto-live-", ignore_cleanup_errors=True)
            atexit.register(folder.cleanup)  # results are read from it, also once the session is closed
            db = Path(folder.name, "live.db")
        self._lock = threading.RLock()
        """The timer that ends an idle bias has a thread of its own."""
        self._timer: threading.Timer | None = None
        self._guards: dict[str, Any] = {}
        """Empty while the bias is down."""
        self._levels: dict[str, float] = {}
        self._why_down = ""
        self._is_closed = False
        self._site = campaign.sites[0]
        self._session = Session(campaign, db, Mode(simulate), operator=None, resumable=False)
        self._bench = self._session.bench
        self._steps = StepRunner(self._session)
        atexit.register(self.close)
        try:
            self._session.probe(self._site)
        except BaseException:
            self.close()
            raise

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def hold(self, **levels: float | str) -> "Held":
        """Go to a bias, and stay there until the end of the `with` block, or until `off`.

        A terminal that is not named is at 0 V, or a gate at pinch-off.
        """
        self._go_to(_in_si(levels))
        return Held(self)

    def set(self, **levels: float | str) -> Sample:
        """Change some levels of the bias that is held, and read it."""
        with self._lock:
            bias = self._bias()
            changed = _in_si(levels)
            replaced = {name for pair in bias.names if changed.keys() & set(pair) for name in pair}
            if changed.keys() & {"vcb", "vce", "ic"}:
                replaced |= {"vcb", "vce", "ic"}
            return self._go_to({name: x for name, x in self._levels.items() if name not in replaced} | changed)

    def read(self) -> Sample:
        """Read the bias that is held."""
        with self._lock:
            bias = self._bias()
            with self._working():
                sample: Sample = bias.read()
            return sample

    def trace(self) -> LiveTrace:
        """Measure the S-parameters at the bias that is held. Without one, they are those of the unbiased device."""
        with self._lock:
            if "vna" not in self._bench.guards:
                raise InputError("a trace needs a network analyser; add a [vna] table to the bench file")
            if self._why_down:
                self._bias()
            was_held = bool(self._guards)
            with self._working():
                self._bench.prepare_vna(calibrated_later=False, anew=False)
                vna = self._guards["vna"]
                trace = vna.measure()
                vna.switch_off()
            if not was_held:
                self.off()
            return LiveTrace(trace.frequency, trace.s, trace.flags, trace.calibration)

    def run(self, sequence: Sequence[...] | str, /, **parameters: Any) -> FinishedRun:
        """Run a sequence, such as "iv". A bias that is held comes down first."""
        with self._lock:
            self._require_open()
            step = self._session.campaign.step(sequence, parameters)
            self.off()
            return FinishedRun(self._steps.run(step, self._site), self._session.database)

    def off(self) -> None:
        """Bring the bias down."""
        with self._lock, stop_on_signals():
            if self._timer:
                self._timer.cancel()
            self._timer = None
            self._guards = {}
            self._levels = {}
            self._why_down = ""
            if not self._is_closed:
                self._bench.bring_down()

    def close(self) -> None:
        """Bring the bias down, and let go of the instruments. The probes stay where they are."""
        with self._lock:
            if self._is_closed:
                return
            try:
                self.off()
            finally:
                self._is_closed = True
                atexit.unregister(self.close)
                self._session.close()

    def _go_to(self, levels: dict[str, float]) -> Sample:
        with self._lock:
            # A level that is refused leaves the bias as it is.
            self._bench.check_levels(device_at(self._site), {name: [x] for name, x in levels.items()})
            with self._working():
                sample: Sample = self._guards["bias"].force(**levels)
            self._levels = levels
            self._why_down = ""
            return sample

    def _bias(self) -> Any:
        if not self._guards:
            raise InputError(f"{self._why_down or 'no bias is held'}; call hold() to apply one")
        return self._guards["bias"]

    def _require_open(self) -> None:
        if self._is_closed:
            raise InputError("this session is closed; open a new one")

    @contextmanager
    def _working(self) -> Iterator[None]:
        """Any failure brings the bias down, and so does Ctrl-C. Afterwards the idle time starts anew."""
        self._require_open()
        with stop_on_signals():
            try:
                if not self._guards:
                    self._bench.connect_drain_for(["bias", "vna"])
                    if self._bench.site != self._site:  # a sequence may have taken the probes to a structure
                        self._session.probe(self._site)
                    self._guards = self._bench.hand_over(["bias", "vna"])
                yield
                self._restart_timer()
            except BaseException:
                self.off()
                self._why_down = "the bias was brought down after an error"
                raise

    def _restart_timer(self) -> None:
        if self._timer:
            self._timer.cancel()
        self._timer = threading.Timer(self._idle, self._on_idle)
        self._timer.daemon = True
        self._timer.start()

    def _on_idle(self) -> None:
        with self._lock:
            if self._timer is not threading.current_thread():  # the session was used while this waited for the lock
                return
            try:
                self.off()
            except LabautoError as error:
                _log.error("DANGER: the idle bias could not be brought down: %s", error)
                return
            self._why_down = f"the bias was brought down, since the session was idle for {show(self._idle, 's', 3)}"
            _log.warning("%s", self._why_down)


class Held:
    """A bias that is held. As a `with` block, it brings the bias down at its end."""

    def __init__(self, session: LiveSession) -> None:
        self._session = session

    def __enter__(self) -> LiveSession:
        return self._session

    def __exit__(self, *_: object) -> None:
        self._session.off()

    def __repr__(self) -> str:
        return "<a bias that is held; off() brings it down>"


def _in_si(levels: Mapping[str, float | str]) -> dict[str, float]:
    kinds = {name: CURRENT if name.startswith("i") else VOLTAGE for name in levels}
    return {name: kinds[name].read(level, in_file=False) for name, level in levels.items()}
