"""A real PostgreSQL on loopback, and a place for a history in each kind of database."""

import itertools
import os
import shutil
import signal
import subprocess
import tempfile
from pathlib import Path

import psycopg
import pytest

from ops.workers import wait_until
from streams.processes import LOOPBACK, Child, free_port

PASSWORD = "open-sesame"
# It refuses to run as root.
_AS_USER = ["setpriv", "--reuid=nobody", "--regid=nogroup", "--clear-groups"] * (os.geteuid() == 0)


def _program(name):
    """Debian keeps them off the PATH."""
    found = shutil.which(name) or max(
        Path("/usr/lib/postgresql").glob(f"*/bin/{name}"), default=None
    )
    assert found, f"the tests need PostgreSQL's {name}: run ops/install-tools.sh"
    return [*_AS_USER, str(found)]


class Postgres:
    def __init__(self, folder):
        self._folder, self._port, self._names = folder, free_port(), itertools.count()
        (folder / "password").write_text(PASSWORD)
        if _AS_USER:
            shutil.chown(folder, "nobody")
        options = ["--username=shop", "--auth=password", f"--pwfile={folder}/password", "--no-sync"]
        # As in a shop's, text does not sort by code point unless it is told to.
        options += ["--encoding=UTF8", "--locale=C", "--locale-provider=icu", "--icu-locale=en"]
        initdb = [*_program("initdb"), *options, folder / "data"]
        subprocess.run(initdb, check=True, capture_output=True, cwd=folder)
        self.start()

    def url(self, database):
        return f"postgresql://shop:{PASSWORD}@{LOOPBACK}:{self._port}/{database}"

    def start(self):
        settings = [f"--listen_addresses={LOOPBACK}", f"--port={self._port}", "--fsync=off"]
        settings += ["--unix_socket_directories=", "--shared_buffers=32MB"]
        command = [*_program("postgres"), "-D", str(self._folder / "data"), *settings]
        self._child = Child(command, self._folder / "log")
        wait_until(self._answers, "PostgreSQL", 120)

    def stop(self):
        """At once, with every session ended."""
        self._child.process.send_signal(signal.SIGINT)
        self._child.stop()

    def new_database(self):
        """Its URL."""
        with psycopg.connect(self.url("postgres"), autocommit=True) as connection:
            connection.execute(f"CREATE DATABASE {(name := f'shop{next(self._names)}')}")
        return self.url(name)

    def _answers(self):
        assert self._child.running, self._child.log.read_text()
        try:
            psycopg.connect(self.url("postgres")).close()
        except psycopg.OperationalError:
            return False
        return True


@pytest.fixture(scope="session")
def postgres():
    # pytest's own folders are closed to other users.
    with tempfile.TemporaryDirectory(prefix="slotwise-postgres-") as folder:
        server = Postgres(Path(folder))
        try:
            yield server
        finally:
            server.stop()


@pytest.fixture(params=["sqlite", "postgres"])
def where(request, tmp_path):
    """An empty place for a history."""
    if request.param == "sqlite":
        return str(tmp_path / "history.sqlite")
    return request.getfixturevalue("postgres").new_database()
