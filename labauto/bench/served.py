"""A laboratory that another process simulates. Its twins are on sockets, its clock and operator on a control port."""

import json
import socket
import threading
from typing import Any, cast
from uuid import uuid4

from pydantic import TypeAdapter
from pyvisa import ResourceManager, rname
from pyvisa.constants import StatusCode
from pyvisa.errors import VisaIOError
from pyvisa.typing import VISASession
from pyvisa_py.highlevel import PyVisaLibrary  # type: ignore[import-untyped]

from labauto.errors import InputError, InstrumentError
from labauto.interrupts import uninterrupted

from .clock import Clock
from .file import BenchFile
from .laboratory import Laboratory
from .operator import Operator, Request

PROTOCOL = 1
"""Of the control port, which takes and gives one line of JSON at a time."""
REQUESTS = TypeAdapter(Request)
_CONTROL_TIMEOUT = 60.0
_MOMENT = 0.005


class ServedLaboratory(Laboratory):
    simulated = True

    def __init__(self, bench: BenchFile) -> None:
        self._control = _Control(bench)
        try:
            self._refuse_strangers(bench)
        except BaseException:
            self._control.close()
            raise
        super().__init__(operator=_SharedOperator(self._control), clock=_SharedClock(self._control))
        library = _SocketLibrary(f"labauto served {uuid4()}")  # pyvisa keeps one library for each name
        assert isinstance(library, _SocketLibrary)
        library.clock = self.clock
        self._visa = ResourceManager(library)

    def visa(self) -> ResourceManager:
        return self._visa

    def close(self) -> None:
        super().close()
        self._control.close()

    def _refuse_strangers(self, bench: BenchFile) -> None:
        """On a virtual clock a real instrument would get no time to settle, and no operator would lift its probes."""
        hello = self._control.call("hello")
        if not isinstance(hello, dict) or hello.get("protocol") != PROTOCOL:
            raise InputError(f"{self._control.where}: what answers there is no server of this labauto; start it anew")
        served = {rname.to_canonical_name(address) for address in hello["addresses"]}
        for role in bench.roles.values():
            if role.address and role.address not in served:
                raise InputError(
                    f"{bench.file.locate((role.name, 'address'))}: this is none of the served twins; "
                    "use the bench file that `labauto sim serve` wrote, or remove `control`"
                )


class _Control:
    def __init__(self, bench: BenchFile) -> None:
        assert bench.control
        self.where = bench.file.locate(("control",))
        self._address = bench.control
        self._socket: socket.socket | None = None
        self._lock = threading.Lock()

    def call(self, *request: Any) -> Any:
        with uninterrupted(), self._lock:
            try:
                if self._socket is None:
                    self._socket = socket.create_connection(self._address, _CONTROL_TIMEOUT)
                    self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                    self._replies = self._socket.makefile("rb")
                self._socket.sendall(json.dumps(request).encode() + b"\n")
                return json.loads(self._replies.readline(1 << 16))
            except (OSError, ValueError) as error:
                self.close()
                raise InstrumentError(
                    f"{self.where}: no twins are served there; start `labauto sim serve`, "
                    "and use the bench file that it writes"
                ) from error
            except BaseException:  # the reply is still on its way, and would answer the next call
                self.close()
                raise

    def close(self) -> None:
        connection, self._socket = self._socket, None
        if connection is not None:
            self._replies.close()
            connection.close()


class _SharedClock(Clock):
    def __init__(self, control: _Control) -> None:
        self._control = control

    def now(self) -> float:
        return float(self._control.call("now"))

    def sleep(self, seconds: float) -> None:
        self._control.call("sleep", float(seconds))


class _SharedOperator(Operator):
    def __init__(self, control: _Control) -> None:
        self._control = control

    def ask(self, request: Request) -> bool:
        return bool(self._control.call("ask", REQUESTS.dump_python(request, exclude_unset=True)))


class _SocketLibrary(PyVisaLibrary):  # type: ignore[misc]
    """pyvisa-py, with its waiting done on the shared clock: a timeout costs no real time."""

    clock: Clock

    def read(self, session: VISASession, count: int) -> tuple[bytes, StatusCode]:
        # A sleep returns once the twins have answered all that they will by then, however busy their host is.
        for wait in (None, 0.0, self.sessions[session].timeout or 0.0):
            if wait is not None:
                self.clock.sleep(wait)
            data, status = self._read_briefly(session, count)
            if data:
                return data, StatusCode.success_max_count_read if status == StatusCode.error_timeout else status
        raise VisaIOError(StatusCode.error_timeout)

    def _read_briefly(self, session: VISASession, count: int) -> tuple[bytes, StatusCode]:
        connection = self.sessions[session]
        timeout, connection.timeout = connection.timeout, _MOMENT
        try:
            return cast(tuple[bytes, StatusCode], connection.read(count))
        finally:
            connection.timeout = timeout
