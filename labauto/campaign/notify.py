"""Telling the user that a campaign has ended, has stopped or waits: by their own command, or through apprise.

Each message is sent by a process of its own, which nobody waits for. So no failure of it can hold up the bench.
"""

import json
import logging
import os
import subprocess
import sys
from contextlib import suppress
from importlib.util import find_spec
from pathlib import Path
from threading import Thread
from typing import Annotated, Any, Literal, Self, get_args

from pydantic import model_validator

from labauto.settings import MisplacedError, Table, within
from labauto.units import Seconds

from .selection import ONE_OR_MORE

Event = Literal["finished", "stopped", "waiting", "killed"]
_MOST_SECONDS = 60


class Notify(Table):
    """The `[notify]` table."""

    command: Annotated[tuple[str, ...], ONE_OR_MORE] = ()
    """A program and its arguments. It runs in the campaign's folder, with no shell, for a minute at most. It gets
    the title and the message on its input, and as LABAUTO_TITLE and LABAUTO_MESSAGE, with LABAUTO_EVENT."""
    urls: Annotated[tuple[str, ...], ONE_OR_MORE] = ()
    """Addresses of apprise, which reaches mail, chats and phones, and needs the extra `notify`. The database keeps
    the campaign file, so an address with a password belongs in `config`."""
    config: str | None = None
    """A file of such addresses, one on each line."""
    on: Annotated[tuple[Event, ...], ONE_OR_MORE] = get_args(Event)
    """The events that are told: finished, stopped (by a fault or by the user), waiting (for the operator), killed."""
    after: Annotated[Seconds, within(0, 86400, "0 to 24 h")] = 60.0
    """How long a request to the operator waits before anyone is told."""

    @model_validator(mode="after")
    def _require_apprise(self) -> Self:
        if (self.urls or self.config) and not find_spec("apprise"):
            key = "urls" if self.urls else "config"
            raise MisplacedError("this needs the extra `notify`: pip install 'labauto[notify]'", key)
        return self

    def orders(self, folder: Path, subject: str) -> dict[str, Any]:
        """All that `send` needs, as JSON. Relative paths start at `folder`, and `subject` names the campaign."""
        return self.model_dump(mode="json") | {"folder": str(folder.resolve()), "subject": subject}


def send(orders: dict[str, Any] | None, event: Event, text: str) -> None:
    """Start to send a message, if the user has asked for this event. It returns at once, and never raises."""
    if not orders or event not in orders["on"] or not (orders["command"] or orders["urls"] or orders["config"]):
        return
    message = orders | {"event": event, "title": f"labauto: {orders['subject']}: {event}", "text": text[:1000]}
    try:
        process = subprocess.Popen(
            [sys.executable, "-P", "-m", __name__],
            stdin=subprocess.DEVNULL,
            stdout=subprocess.DEVNULL,
            env=os.environ | {"LABAUTO_NOTIFY": json.dumps(message)},  # as an argument, all could list the addresses
            start_new_session=True,  # out of reach of the Ctrl-C that it tells of
        )
    except (OSError, ValueError) as error:
        logging.getLogger("labauto").warning("no notification was sent: %s", error)
    else:
        Thread(target=process.wait, daemon=True).start()


def _run_command(message: dict[str, Any]) -> str | None:
    """Returns what went wrong, if anything did."""
    told = {"LABAUTO_EVENT": message["event"], "LABAUTO_TITLE": message["title"], "LABAUTO_MESSAGE": message["text"]}
    try:
        subprocess.run(
            message["command"],
            input=f"{message['title']}\n{message['text']}\n".encode(),
            cwd=message["folder"],
            env=os.environ | told,
            timeout=_MOST_SECONDS,
            check=True,
        )
    except (OSError, ValueError, subprocess.SubprocessError) as error:
        return f"the command failed ({error})"
    return None


def _send_by_apprise(message: dict[str, Any]) -> str | None:
    """Returns what went wrong, without the addresses, which may hold passwords."""
    import apprise

    services = apprise.Apprise()
    understood = [services.add(url) for url in message["urls"]]
    if message["config"]:
        config = apprise.AppriseConfig()
        config.add(str(Path(message["folder"], Path(message["config"]).expanduser())))
        before = len(services)
        services.add(config)
        understood.append(len(services) > before)
    is_sent = services.notify(message["text"], message["title"], body_format=apprise.NotifyFormat.TEXT)
    if not all(understood):
        return "apprise does not understand an address, or finds none in its file"
    return None if is_sent else "apprise could not reach every address"


def _deliver(message: dict[str, Any]) -> None:
    failures = []
    if message["urls"] or message["config"]:
        try:
            failures.append(_send_by_apprise(message))
        except Exception as error:  # the command is still to be run
            failures.append(f"apprise failed ({type(error).__name__})")
    if message["command"]:
        failures.append(_run_command(message))
    for failure in filter(None, failures):
        with suppress(OSError):  # the terminal may be gone
            print(f"warning: [notify]: {failure}", file=sys.stderr)


if __name__ == "__main__":
    _deliver(json.loads(os.environ.pop("LABAUTO_NOTIFY")))
