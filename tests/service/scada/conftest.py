import pytest

from tests.support import needs
from tests.support.bridged import Bridged
from tests.support.servers import Mosquitto


@pytest.fixture
def broker_with(tmp_path):
    """Starts a Mosquitto with more lines in its configuration."""
    started = []

    def start(more_config=""):
        started.append(Mosquitto(needs.program("mosquitto"), tmp_path, more_config))
        started[-1].start()
        return started[-1]

    yield start
    for each in started:
        each.close()


@pytest.fixture
def bridged(tmp_path, broker_with):
    """Starts daemons in this process, all on one database."""
    started = []

    def start(broker, *arguments, **settings):
        started.append(Bridged(tmp_path, broker, *arguments, **settings))
        return started[-1]

    yield start
    for each in started:
        each.stop()
