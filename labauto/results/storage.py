"""Opening a results database: refusing what is not one, bringing an old one up to date, and the settings of SQLite."""

import os
import re
import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path
from tempfile import mkstemp

from sqlalchemy import Connection, Engine, NullPool, create_engine, event
from sqlalchemy.exc import DBAPIError

from labauto.errors import DatabaseError, InputError
from labauto.formats.text import require_file

from .schema import VERSION

Location = str | os.PathLike[str]

_HEADER = b"SQLite format 3\0"
_URL = re.compile(r"([a-z][\w+]+)://")
_MIGRATIONS = Path(__file__).with_name("migrations")
_NETWORK_FILE_SYSTEMS = ("nfs", "nfs4", "cifs", "smb3", "smbfs", "9p", "fuse.sshfs")
_BUSY_SECONDS = 30


def path_of(location: Location) -> Path:
    """The file that a path or an `sqlite:///` URL means."""
    text = os.fspath(location)
    if url := _URL.match(text):
        if not text.startswith("sqlite:///"):
            raise InputError(f"a {url[1]} URL is not supported; give a path, or a URL that starts with sqlite:///")
        text = text.removeprefix("sqlite:///")
    return Path(text).expanduser()


def is_database(location: Location) -> bool:
    """Whether a source is a database, by any URL or by its content, and not a data file or a folder."""
    if _URL.match(os.fspath(location)):
        return True
    with suppress(OSError), path_of(location).open("rb") as file:
        return file.read(len(_HEADER)) == _HEADER
    return False


@contextmanager
def explained(path: Path) -> Iterator[None]:
    """Turn SQLite's errors into ones that name the file and the remedy."""
    try:
        yield
    except (DBAPIError, sqlite3.Error) as error:
        cause = str(getattr(error, "orig", error))
        remedies = {
            "locked": "close the program that is writing to it; on a network drive, use a local disk",
            "full": "free some space",
            "malformed": "restore it from a backup",
            "not a database": "give the path of a results database",
        }
        remedy = next((text for word, text in remedies.items() if word in cause), "check the disk and its permissions")
        raise DatabaseError(f"{path}: {cause}; {remedy}") from error


def open_for_reading(path: Path) -> Engine:
    require_file(path)
    engine = _engine(path, writes=False)
    if (version := _version(path, engine)) is None:
        raise DatabaseError(f"{path} is empty; run a campaign into it first")
    if version != VERSION:
        open_for_writing(path)
    return engine


def open_for_writing(path: Path) -> Engine:
    """Creates the database if there is none, and migrates an older one."""
    if _on_network_drive(path.resolve()):
        raise DatabaseError(f"{path} is on a network drive, where SQLite can lose data; use a local disk and copy it")
    if path.is_dir():
        require_file(path)
    version = _version(path, _engine(path, writes=False)) if path.exists() else None
    engine = _engine(path, writes=True)
    if version != VERSION:
        from alembic import command, config  # slow to import, and seldom needed

        settings = config.Config()
        settings.set_main_option("script_location", str(_MIGRATIONS).replace("%", "%%"))
        with explained(path), engine.begin() as connection:
            settings.attributes["connection"] = connection
            command.upgrade(settings, "head")
    return engine


def rescue(connection: Connection, path: Path) -> str:
    """Copy a database that is still open, but no longer at its path. Says how that went."""
    for folder in (path.parent, None):
        with suppress(OSError, sqlite3.Error):
            handle, copy = mkstemp(".db", f"{path.stem}-rescued-", folder)
            os.close(handle)
            with closing(sqlite3.connect(copy)) as target:
                connection.connection.backup(target)
            return f"all that it held is now in {copy}, with which you can resume"
    return "no copy of it could be made"


def _engine(path: Path, writes: bool) -> Engine:
    def connect() -> sqlite3.Connection:
        # A reader opens it read-write too: as the last one to close, it then folds in the log that a kill left.
        mode = "mode=rwc" if writes else "mode=rw"
        if not writes and not os.access(path.parent, os.W_OK) and not Path(f"{path}-wal").exists():
            mode = "immutable=1"  # an archive, where no lock file can be made
        uri = re.sub("^file://(?=[^/])", "file:////", path.resolve().as_uri())  # SQLite's form of \\server\share
        connection = sqlite3.connect(f"{uri}?{mode}", uri=True, timeout=_BUSY_SECONDS, isolation_level=None)
        for pragma in (
            ("journal_mode = WAL", "synchronous = FULL", "foreign_keys = ON") if writes else ("query_only = ON",)
        ):
            connection.execute(f"PRAGMA {pragma}")
        return connection

    def begin(connection: Connection) -> None:
        connection.exec_driver_sql("BEGIN IMMEDIATE" if writes else "BEGIN")  # sqlite3's own leaves out DDL and reads

    engine = create_engine("sqlite://", creator=connect, poolclass=NullPool)
    event.listen(engine, "begin", begin)
    return engine


def _version(path: Path, engine: Engine) -> str | None:
    """The format of a database, or None if it holds nothing yet. Anything else is refused, and left as it is."""
    with explained(path), engine.connect() as connection:
        names = set(connection.exec_driver_sql("SELECT name FROM sqlite_master").scalars())
        if not names:
            return None
        if not {"alembic_version", "devices", "runs", "points", "results"} <= names:
            raise DatabaseError(f"{path} is another program's database; give the path of a results database")
        version = str(connection.exec_driver_sql("SELECT version_num FROM alembic_version").scalar())
    if version > VERSION:
        raise DatabaseError(f"{path} has format {version}, and this labauto knows up to {VERSION}; upgrade labauto")
    return version


def _on_network_drive(path: Path) -> bool:
    if str(path).startswith("\\\\"):  # Windows resolves a mapped drive to this form
        return True
    mounts = ((Path(at.replace("\\040", " ")), kind) for _, at, kind, *_ in map(str.split, _mounts().splitlines()))
    holding = {at: kind for at, kind in mounts if path.is_relative_to(at)}
    return bool(holding) and holding[max(holding, key=lambda at: len(at.parts))] in _NETWORK_FILE_SYSTEMS


def _mounts() -> str:
    with suppress(OSError):
        return Path("/proc/mounts").read_text(errors="replace")
    return ""
