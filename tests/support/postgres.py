"""A real PostgreSQL and a real PgBouncer on loopback."""

import os
import shutil
import signal
import subprocess
import tempfile
import uuid
from contextlib import contextmanager
from pathlib import Path

import psycopg

from tests.support import needs
from tests.support.servers import eventually, free_port, is_listening

PASSWORD = "p@ss word"


class Postgres:
    def __init__(self):
        initdb, self._program, self.port = needs.program("initdb"), needs.program("postgres"), free_port()
        self._folder = Path(tempfile.mkdtemp(prefix="tiepoint-postgres-"))  # Pytest's folder is closed to other users.
        self._options = {"cwd": self._folder, "stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
        self.password_file = self._folder / "password"
        self.password_file.write_text(PASSWORD + "\n")
        if os.geteuid() == 0:  # It refuses to run as root.
            self._options["user"] = "nobody"
            shutil.chown(self._folder, "nobody")
        flags = ["-D", "data", "-U", "tiepoint", "-E", "UTF8", "--no-locale", "--no-sync", "-A", "scram-sha-256"]
        subprocess.run([initdb, *flags, "--pwfile", self.password_file], check=True, **self._options)
        self.start()

    def start(self):
        flags = ["-D", "data", "-h", "127.0.0.1", "-p", str(self.port), "-k", ""]
        self._process = subprocess.Popen([self._program, *flags], **self._options)
        eventually(self._answers)

    def _answers(self):
        try:
            return self.run("SELECT 1")
        except psycopg.OperationalError:
            return False

    def run(self, statement):
        place = {"host": "127.0.0.1", "port": self.port, "user": "tiepoint", "password": PASSWORD, "dbname": "postgres"}
        with psycopg.connect(**place, autocommit=True) as connection:
            return connection.execute(statement).rowcount

    def new_database(self):
        name = f"test_{uuid.uuid4().hex}"
        self.run(f"CREATE DATABASE {name}")
        return f"postgresql://tiepoint:p%40ss%20word@127.0.0.1:{self.port}/{name}"

    @contextmanager
    def behind_pgbouncer(self):
        """Gives the URL of a new database. The pool is in transaction mode, and uses its connections in turn."""
        program, port = needs.program("pgbouncer"), free_port()
        (self._folder / "users.txt").write_text(f'"tiepoint" "{PASSWORD}"\n')
        (self._folder / "pgbouncer.ini").write_text(
            f"[databases]\n* = host=127.0.0.1 port={self.port}\n[pgbouncer]\nlisten_addr = 127.0.0.1\n"
            f"listen_port = {port}\nunix_socket_dir =\nauth_type = scram-sha-256\nauth_file = users.txt\n"
            "pool_mode = transaction\ndefault_pool_size = 3\nserver_round_robin = 1\n"
        )
        with subprocess.Popen([program, "pgbouncer.ini"], **self._options) as pooler:
            try:
                eventually(lambda: is_listening(port))
                yield self.new_database().replace(f":{self.port}/", f":{port}/")
            finally:
                pooler.kill()

    def crash(self):
        self._process.send_signal(signal.SIGQUIT)
        self._process.wait()

    def close(self):
        self.crash()
        shutil.rmtree(self._folder)
