"""The twins of a simulated laboratory on loopback TCP ports, for any program that can open a socket.

One thread serves them all, instruments before the control port. So a client that sends a command and then sleeps on
the shared clock finds that the command came first, as it would on a bench.

The sockets are ordinary ones. A client that leaves Nagle's algorithm on waits some 40 ms at two writes in a row, and
a connection ends with an orderly close, which pyvisa-py takes for silence.
"""

import json
import logging
import socket
import struct
import sys
import threading
import time
from collections import deque
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from os import PathLike
from pathlib import Path
from select import select
from typing import TYPE_CHECKING, Any, Self

from labauto.bench.file import bench_text
from labauto.bench.finding import from_anywhere, names_a_file
from labauto.bench.served import PROTOCOL, REQUESTS
from labauto.errors import InputError

from .port import Port

if TYPE_CHECKING:
    from ..laboratory import SimulatedLaboratory

_HEADING = "# The twins of `labauto sim serve`. These addresses hold for as long as it runs."
_HOST = "127.0.0.1"
_TICK = 0.02
_MOST_CLIENTS = 200
_LONGEST_MESSAGE = 16 << 20
_LONGEST_BACKLOG = 16 << 20
_LONGEST_SLEEP = 1e9
_RESET_ON_CLOSE = struct.pack("hh" if sys.platform == "win32" else "ii", 1, 0)


class _Client:
    """One connection. What it has half said and not yet heard is kept here, and goes when it goes."""

    def __init__(self, connection: socket.socket, port: Port | None) -> None:
        self.socket = connection
        self.port = port
        """Without a `port`, it is on the control port."""
        self.partial = b""
        self.messages: deque[bytes] = deque()
        self.replies: deque[tuple[float, memoryview]] = deque()
        """Each with the virtual time at which it is due."""
        self.backlog = 0
        self.gone = False
        connection.setblocking(False)
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)

    def listen(self) -> None:
        data = self.socket.recv(1 << 20)
        if not data:
            raise ConnectionError("the client has left")
        if self.port:
            messages, self.partial = self.port.twin.frame(self.partial + data)
        else:
            *messages, self.partial = (self.partial + data).split(b"\n")
        self.messages += messages
        if len(self.partial) > _LONGEST_MESSAGE:
            raise ConnectionError("the message has no end")

    def owe(self, data: bytes, due: float) -> None:
        self.replies.append((due, memoryview(data)))
        self.backlog += len(data)

    def is_owed(self, now: float) -> bool:
        return bool(self.replies) and self.replies[0][0] <= now

    def answer(self, now: float) -> None:
        while self.is_owed(now):
            due, data = self.replies[0]
            sent = self.socket.send(data)
            self.backlog -= sent
            if sent < len(data):
                self.replies[0] = due, data[sent:]
            else:
                self.replies.popleft()


class Server:
    """Serves inside a `with` block. `tcp_ports` fixes the ports of some roles; the others get free ones.

    While no client is on the control port, the virtual clock also advances with real time.
    """

    def __init__(self, laboratory: "SimulatedLaboratory", tcp_ports: Mapping[str, int] | None = None) -> None:
        self._laboratory = laboratory
        self._clock = laboratory.wafer.clock
        self._wanted = {laboratory.ports[role]: number for role, number in (tcp_ports or {}).items()}
        self._listeners: dict[socket.socket, Port | None] = {}
        self._clients: list[_Client] = []
        self._lock = threading.RLock()
        self._stopping = threading.Event()
        self.addresses: dict[str, str] = {}
        """By role."""
        self.control = ""

    def __enter__(self) -> Self:
        with ExitStack() as held:
            ports = dict.fromkeys([*self._wanted, *self._laboratory.ports.values(), None])
            numbers = {port: self._listen(port, held) for port in ports}
            self.addresses = {
                role: f"TCPIP::{_HOST}::{numbers[port]}::SOCKET" for role, port in self._laboratory.ports.items()
            }
            self.control = f"{_HOST}:{numbers[None]}"
            self._real_time = time.monotonic()
            self._stopping.clear()
            thread = threading.Thread(target=self._run, name="labauto twins", daemon=True)
            thread.start()
            held.callback(thread.join)
            held.callback(self._stopping.set)
            self._held = held.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._held.close()
        self._listeners.clear()
        while self._clients:
            self._clients.pop().socket.close()

    def write_bench(self, path: str | PathLike[str], replace: bool = True) -> Path:
        """Write the bench file through which labauto reaches these twins, their clock and their operator.

        Without `replace`, only a file that a server wrote is overwritten.
        """
        path = Path(path)
        bench = self._laboratory.bench
        tables: dict[str, Any] = {"visa": "@py", "control": self.control}
        for name, table in bench.file.tables.items():
            role = bench.roles.get(name.lower())
            if role:
                moved: dict[str, Any] = {"address": self.addresses.get(role.name)}
                moved["twin"] = str(role.twin.resolve()) if isinstance(role.twin, Path) else role.twin
                moved["driver"] = role.driver_name
                if names_a_file(role.driver_name):
                    moved["driver"] = from_anywhere(role.driver_name, bench.file.path.parent)
                files = bench.chain_files(role.name)
                if files:
                    moved["chain"] = [str(files[x].resolve()) if x in files else x for x in role.options.chain]
                kept = {key: value for key, value in table.items() if key.lower() not in moved}
                tables[name] = kept | {key: value for key, value in moved.items() if value}
        try:
            if not replace and path.exists() and not path.read_bytes().startswith(_HEADING.encode()):
                raise InputError(f"{path} exists, and is not overwritten; move it, or choose another with --out")
            path.write_text(f"{_HEADING}\n{bench_text(tables)}", encoding="utf-8")
        except OSError as error:
            raise InputError(f"{path} cannot be written ({error.strerror}); choose another with --out") from error
        return path

    @contextmanager
    def paused(self) -> Iterator[None]:
        """Inside, all that has arrived has been acted on, and no client is served: the wafer holds still."""
        with self._lock:
            self._serve([*self._listeners, *(client.socket for client in self._clients)])
            yield

    def _listen(self, port: Port | None, held: ExitStack) -> int:
        number = self._wanted.get(port, 0) if port else 0
        try:
            listener = held.enter_context(socket.create_server((_HOST, number)))
        except (OSError, OverflowError) as error:
            raise InputError(f"port {number} of {_HOST} cannot be served ({error}); choose another") from error
        listener.setblocking(False)
        self._listeners[listener] = port
        return int(listener.getsockname()[1])

    def _run(self) -> None:
        ready: list[socket.socket] = []
        while not self._stopping.is_set():
            with self._lock:
                self._serve(ready)
                for client in [client for client in self._clients if client.gone]:
                    self._clients.remove(client)
                    client.socket.close()
                talking = [client.socket for client in self._clients if not client.messages]
                owed = [client.socket for client in self._clients if client.is_owed(self._clock.elapsed)]
            ready = select([*self._listeners, *talking], owed, [], _TICK)[0]

    def _serve(self, ready: list[socket.socket]) -> None:
        controllers = [client for client in self._clients if not client.port and not client.gone]
        before = self._real_time
        self._real_time = time.monotonic()
        if not controllers:
            self._clock.sleep(self._real_time - before)
        for listener in (each for each in ready if each in self._listeners):
            ready += self._accept(listener)
        for client in self._clients:
            if client.port:
                self._attend(client, client.socket in ready)
        for client in controllers:
            self._attend(client, client.socket in ready)

    def _accept(self, listener: socket.socket) -> list[socket.socket]:
        accepted = []
        with suppress(OSError):  # none is left waiting
            while True:
                connection = listener.accept()[0]
                if len(self._clients) < _MOST_CLIENTS:
                    self._clients.append(_Client(connection, self._listeners[listener]))
                    accepted.append(connection)
                else:
                    connection.close()
        return accepted

    def _attend(self, client: _Client, has_spoken: bool) -> None:
        if client.gone:
            return
        try:
            with suppress(BlockingIOError):
                if has_spoken and not client.messages:
                    client.listen()
            with suppress(BlockingIOError):
                client.answer(self._clock.elapsed)
            while client.messages and client.backlog < _LONGEST_BACKLOG and not self._stopping.is_set():
                self._act(client, client.messages.popleft())
            with suppress(BlockingIOError):
                client.answer(self._clock.elapsed)
        except ConnectionResetError:  # the planted fault "dropped connection"
            client.gone = True
            with suppress(OSError):
                client.socket.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, _RESET_ON_CLOSE)
        except OSError:
            client.gone = True
        except Exception as error:  # a fault in one twin must not silence the others
            client.gone = True
            logging.getLogger("labauto").exception("a twin has failed (%r), and has dropped its client", error)

    def _act(self, client: _Client, message: bytes) -> None:
        if client.port is None:
            client.owe(json.dumps(self._control(message)).encode() + b"\n", 0.0)
            return
        reply = client.port.deliver(message)
        if reply:
            # Subtract first. Otherwise rounding can make a punctual reply due just after now, and a client on the
            # shared clock then waits out its whole timeout.
            lateness = reply.delay - reply.spent
            client.owe(reply.data, self._clock.elapsed + lateness)

    def _control(self, message: bytes) -> Any:
        try:
            match json.loads(message):
                case ["hello"]:
                    return {"protocol": PROTOCOL, "addresses": list(self.addresses.values())}
                case ["now"]:
                    return self._clock.now()
                case ["sleep", int() | float() as seconds] if seconds <= _LONGEST_SLEEP:
                    self._attend_instruments()
                    self._clock.sleep(seconds)
                    return self._attend_instruments()
                case ["ask", request]:
                    self._attend_instruments()
                    return self._laboratory.operator.ask(REQUESTS.validate_python(request))
        except (ValueError, RecursionError):
            pass
        raise ConnectionError("this is no client of ours")

    def _attend_instruments(self) -> None:
        for client in self._clients:
            if client.port:
                self._attend(client, has_spoken=True)
