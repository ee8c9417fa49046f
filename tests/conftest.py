import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # As the command does.

import pytest
from hypothesis import HealthCheck, Phase, settings

from service.runs.precompile import Precompiler, compile_part
from service.runs.warmup import PARTS
from tests.support import needs
from tests.support.control_room import ControlRoom
from tests.support.kernels import note_new_signatures
from tests.support.postgres import Postgres
from tests.support.servers import Mosquitto, TiepointProcess

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=list(HealthCheck),
    phases=[Phase.explicit, Phase.generate],  # Most tests draw a seed, and shrinking one takes minutes for nothing.
)
settings.load_profile("seeded")


@pytest.fixture(scope="session", autouse=True)
def _clean_start():
    """Compile once, here, so that no daemon started by a test has to."""
    for name in [name for name in os.environ if name.startswith("TIEPOINT_")]:
        del os.environ[name]
    Precompiler().run(list(PARTS), print)
    for part in PARTS:
        compile_part(part)
    return note_new_signatures()


@pytest.fixture(autouse=True)
def _needs_only_precompiled_kernels(_clean_start):
    """Every test also checks that `tiepoint precompile` leaves nothing to compile on the paths that it takes."""
    yield
    new, _clean_start[:] = list(_clean_start), []
    assert not new, "Pass the usual types (contiguous arrays, floats), or add a part to service/runs/warmup.py."


@pytest.fixture
def broker(tmp_path):
    server = Mosquitto(needs.program("mosquitto"), tmp_path)
    server.start()
    yield server
    server.close()


@pytest.fixture(scope="session")
def postgres():
    server = Postgres()
    yield server
    server.close()


@pytest.fixture(params=["sqlite", "postgresql"])
def database_url(request, tmp_path):
    if request.param == "sqlite":
        return f"sqlite:///{tmp_path}/tiepoint.db"
    return request.getfixturevalue("postgres").new_database()


@pytest.fixture
def serve(tmp_path):
    """Starts real daemons, all on one database."""
    started = []

    def start(*flags, **options):
        started.append(TiepointProcess(tmp_path, *flags, **options))
        return started[-1]

    yield start
    for daemon in started:
        daemon.kill()


@pytest.fixture
def room(tmp_path):
    opened = []

    def open_room(network, url=None, **policy):
        opened.append(ControlRoom(url or str(tmp_path / "room.db"), network, **policy))
        return opened[-1]

    yield open_room
    for each in opened:
        each.store.close()
