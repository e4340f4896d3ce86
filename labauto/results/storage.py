"""Opening a results database: refusing what is not one, bringing an old one up to date, and the settings of SQLite."""

import os
import re
import shutil
import sqlite3
import weakref
from contextlib import closing, suppress
from pathlib import Path
from tempfile import mkdtemp, mkstemp

from sqlalchemy import Connection, Engine, NullPool, create_engine, event, inspect
from sqlalchemy.exc import DBAPIError

from labauto.errors import DatabaseError, InputError
from labauto.formats.text import require_file

from . import planner
from .schema import VERSION
from .server import SCHEME, Server, wait_for_other_migrations
from .stale_log import set_aside_if_foreign, uri

Location = str | os.PathLike[str] | Server
Place = Path | Server
"""Where a database is. Either kind can be printed, and opened again."""

_URL = re.compile(r"([a-z][\w+]+)://", re.IGNORECASE)
_MIGRATIONS = Path(__file__).with_name("migrations")
_NETWORK_FILE_SYSTEMS = ("nfs", "nfs4", "cifs", "smb3", "smbfs", "9p", "fuse.sshfs")
_BUSY_SECONDS = 30
_WRITING = ("journal_mode = WAL", "synchronous = FULL", "foreign_keys = ON")
_READING = ("query_only = ON",)
_FILE_REMEDIES = {
    "locked": "close the program that is writing to it; on a network drive, use a local disk",
    "full": "free some space",
    "malformed": "restore it from a backup",
    "no such": "it is damaged, so restore it from a backup",
    "not a database": "give the path of a results database",
    "": "check the disk and its permissions",
}
_SERVER_REMEDIES = {
    "password|role .* does not exist": "check the user, and the password in ~/.pgpass, PGPASSWORD or the URL",
    "database .* does not exist": "check its name, or make it with createdb",
    "permission denied": "ask its owner for the right",
    "lock timeout|deadlock": "another program was writing the same rows, so try again",
    "": "check the server and the network",
}


def locate(location: Location) -> Place:
    """The file or the server that a path or a URL means."""
    if isinstance(location, Server):
        return location
    text = os.fspath(location)
    if SCHEME.match(text.strip()):
        return Server.at(text.strip())
    url = _URL.match(text)
    if url and not text.startswith("sqlite:///"):
        raise InputError(f"a {url[1]} URL is not supported; give a path, or a sqlite:/// or postgresql:// URL")
    return Path(text.removeprefix("sqlite:///")).expanduser()


def path_of(location: Location) -> Path:
    """The file that a path or an `sqlite:///` URL means."""
    place = locate(location)
    if isinstance(place, Server):
        raise InputError(f"{place} is a server; give a file or a folder")
    return place


def is_database(location: Location) -> bool:
    """Whether a source is a database, by any URL or by its content, and not a data file or a folder."""
    place = locate(location)
    if isinstance(place, Server) or _URL.match(str(location)):
        return True
    if not place.is_file() or place.stat().st_size < 100:
        return False
    try:  # Only SQLite may open it: on POSIX, closing a file drops every lock that this process has on it.
        with closing(sqlite3.connect(f"{uri(place)}?immutable=1", uri=True)) as connection:
            connection.execute("PRAGMA schema_version")
    except sqlite3.Error as error:
        return error.sqlite_errorname == "SQLITE_CORRUPT"
    return True


class explained:
    """Turn the engine's errors into ones that name the database and the remedy."""

    def __init__(self, place: Place) -> None:
        self._place = place

    def __enter__(self) -> None:
        pass

    def __exit__(self, _: object, error: BaseException | None, __: object) -> None:
        if isinstance(error, (DBAPIError, sqlite3.Error)):
            cause = str(getattr(error, "orig", error)).partition("\n")[0]
            remedies = _SERVER_REMEDIES if isinstance(self._place, Server) else _FILE_REMEDIES
            remedy = next(text for words, text in remedies.items() if re.search(words, cause))
            raise DatabaseError(f"{self._place}: {cause}; {remedy}") from error


def open_for_reading(place: Place, unchanged: bool = False) -> Engine:
    """An older database is migrated. A file that must stay `unchanged`, or cannot be written, is read from a copy."""
    if isinstance(place, Path):
        require_file(place)
    engine = _engine(place, writes=False)
    try:
        version = _version(place, engine)
    finally:
        engine.dispose()
    if version is None:
        raise DatabaseError(f"{place} is empty; run a campaign into it first")
    if version == VERSION:
        return engine
    if isinstance(place, Path) and (unchanged or not _can_be_written(place)):
        return _migrated_copy(place, engine)
    open_for_writing(place)
    return engine


def _can_be_written(path: Path) -> bool:
    return os.access(path, os.W_OK) and os.access(path.parent, os.W_OK) and not _on_network_drive(path.resolve())


def _migrated_copy(path: Path, original: Engine) -> Engine:
    """It lies in the folder for temporary files for as long as its engine lives."""
    folder = mkdtemp(prefix="labauto-")
    copy = Path(folder, path.name)
    engine = _engine(copy, writes=False)
    weakref.finalize(engine, shutil.rmtree, folder, ignore_errors=True)
    with explained(path), original.connect() as connection, closing(sqlite3.connect(copy)) as target:
        connection.connection.backup(target)
    open_for_writing(copy)
    return engine


def open_for_writing(place: Place) -> Engine:
    """Creates the database if there is none, and migrates an older one. A damaged one is not written to."""
    version = None
    if isinstance(place, Path):
        _prepare(place)
    if isinstance(place, Server) or place.exists():
        reader = _engine(place, writes=False)
        try:
            version = _version(place, reader)
        finally:
            reader.dispose()
        require_whole(place)
    engine = _engine(place, writes=True)
    if version != VERSION:
        from alembic import command, config  # slow to import, and seldom needed

        settings = config.Config()
        settings.set_main_option("script_location", str(_MIGRATIONS).replace("%", "%%"))
        with explained(place), engine.begin() as connection:
            if isinstance(place, Server):
                wait_for_other_migrations(connection)
            settings.attributes["connection"] = connection
            command.upgrade(settings, "head")
    if isinstance(place, Path):
        with explained(place), engine.connect() as connection:
            planner.inform(connection)
    return engine


def require_whole(place: Place) -> None:
    """Read every page of a file. A reader need not, since it is told of any damaged page that it meets."""
    if isinstance(place, Path):
        with explained(place), _engine(place, writes=False).connect() as connection:
            if connection.exec_driver_sql("PRAGMA quick_check(1)").scalar() != "ok":
                raise sqlite3.DatabaseError("database disk image is malformed")


def rescue(connection: Connection, path: Path) -> Path | None:
    """Copy a database that is still open, but no longer at its path. Returns the copy, if one could be made."""
    for folder in (path.parent, None):
        with suppress(OSError, sqlite3.Error):
            handle, copy = mkstemp(".db", f"{path.stem}-rescued-", folder)
            os.close(handle)
            with closing(sqlite3.connect(copy)) as target:
                connection.connection.backup(target)
            return Path(copy)
    return None


def _prepare(path: Path) -> None:
    if _on_network_drive(path.resolve()):
        raise DatabaseError(f"{path} is on a network drive, where SQLite can lose data; use a local disk and copy it")
    if path.is_dir():
        require_file(path)
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise DatabaseError(f"{path}: its folder cannot be made ({error.strerror}); choose another") from error


def _engine(place: Place, writes: bool) -> Engine:
    return place.engine(writes) if isinstance(place, Server) else _file_engine(place, writes)


def _file_engine(path: Path, writes: bool) -> Engine:
    def connect() -> sqlite3.Connection:
        set_aside_if_foreign(path)
        # A reader opens it read-write too: as the last one to close, it then folds in the log that a kill left.
        mode = "mode=rwc" if writes else "mode=rw"
        if not writes and not os.access(path.parent, os.W_OK) and not Path(f"{path}-wal").exists():
            mode = "immutable=1"  # an archive, where no lock file can be made
        connection = sqlite3.connect(f"{uri(path)}?{mode}", uri=True, timeout=_BUSY_SECONDS, isolation_level=None)
        for pragma in _WRITING if writes else _READING:
            connection.execute(f"PRAGMA {pragma}")
        return connection

    def begin(connection: Connection) -> None:
        connection.exec_driver_sql("BEGIN IMMEDIATE" if writes else "BEGIN")  # sqlite3's own leaves out DDL and reads

    engine = create_engine("sqlite://", creator=connect, poolclass=NullPool)
    event.listen(engine, "begin", begin)
    return engine


def _version(place: Place, engine: Engine) -> str | None:
    """The format of a database, or None if it holds nothing yet. Anything else is refused, and left as it is."""
    with explained(place), engine.connect() as connection:
        found = inspect(connection)
        names = {*found.get_table_names(), *found.get_view_names()}
        if all(name.startswith("pg_") for name in names):  # the server's own extensions add such views
            return None
        if not {"alembic_version", "devices", "runs", "points", "results"} <= names:
            raise DatabaseError(f"{place} is another program's database; give a results database, or an empty one")
        version = str(connection.exec_driver_sql("SELECT version_num FROM alembic_version").scalar())
    if version > VERSION:
        raise DatabaseError(f"{place} has format {version}, and this labauto knows up to {VERSION}; upgrade labauto")
    return version


def _on_network_drive(path: Path) -> bool:
    if str(path).startswith("\\\\"):  # Windows resolves a mapped drive to this form
        return True
    file_systems = {}
    for line in _mounts().splitlines():
        _, written, file_system, *_ = line.split()
        folder = Path(written.replace("\\040", " "))
        if path.is_relative_to(folder):
            file_systems[folder] = file_system
    if not file_systems:
        return False
    innermost = max(file_systems, key=lambda folder: len(folder.parts))
    return file_systems[innermost] in _NETWORK_FILE_SYSTEMS


def _mounts() -> str:
    with suppress(OSError):
        return Path("/proc/mounts").read_text(errors="replace")
    return ""
