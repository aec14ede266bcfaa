"""A real PostgreSQL server of the tests' own, on loopback."""

import itertools
import os
import shutil
import signal
import socket
import subprocess
import tempfile
from contextlib import suppress
from pathlib import Path

import psutil
import psycopg

from tests.support.system import eventually

_FOUND = [*sorted(Path("/usr/lib/postgresql").glob("*/bin/initdb")), shutil.which("initdb")]
INITDB = next((Path(path).resolve() for path in _FOUND if path), None)


class Postgres:
    def __init__(self):
        self._folder, self._names = tempfile.mkdtemp(prefix="postgres-"), itertools.count()
        self._options = {"cwd": self._folder, "stdout": subprocess.DEVNULL}
        self._as_user = []
        # PostgreSQL refuses root, and Popen's own `user` would fork under gRPC's threads.
        if os.geteuid() == 0:
            shutil.chown(self._folder, "nobody")
            self._as_user = ["setpriv", "--reuid=nobody"]
        with socket.create_server(("127.0.0.1", 0)) as free:
            self._port = free.getsockname()[1]
        setup = [
            INITDB,
            "-D",
            "data",
            "-U",
            "test",
            "-A",
            "trust",
            "-E",
            "UTF8",
            "--no-locale",
            "-N",
        ]
        subprocess.run([*self._as_user, *setup], check=True, **self._options)
        self.start()

    def start(self):
        command = [INITDB.with_name("postgres"), "-D", "data", "-k", "", "-h", "127.0.0.1"]
        self._process = subprocess.Popen(
            [*self._as_user, *command, "-p", str(self._port)],
            stderr=subprocess.DEVNULL,
            **self._options,
        )
        eventually(self._answers)

    def kill(self):
        server = psutil.Process(self._process.pid)
        server.suspend()
        processes = [server, *server.children()]
        for process in processes:
            with suppress(psutil.NoSuchProcess):
                process.kill()
        self._process.wait()
        eventually(lambda: not any(map(_is_alive, processes)))

    def close(self):
        self._process.send_signal(signal.SIGINT)
        self._process.wait()
        shutil.rmtree(self._folder)

    def new_store(self, folder=None):
        """Its tables may have a folder of their own."""
        name = f"store{next(self._names)}"
        with psycopg.connect(self._url("postgres"), autocommit=True) as connection:
            if folder:
                connection.execute(f"CREATE TABLESPACE {name} LOCATION '{folder}'")
            connection.execute(f"CREATE DATABASE {name}" + f" TABLESPACE {name}" * bool(folder))
        return self._url(name)

    def _url(self, name):
        return f"postgresql://test:hunter2@127.0.0.1:{self._port}/{name}"

    def _answers(self):
        assert self._process.poll() is None, "PostgreSQL did not start"
        with suppress(psycopg.OperationalError), psycopg.connect(self._url("postgres")):
            return True
        return False


def _is_alive(process):
    with suppress(psutil.NoSuchProcess):
        return process.status() != psutil.STATUS_ZOMBIE
    return False
