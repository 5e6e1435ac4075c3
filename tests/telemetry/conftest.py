import pytest

from tests.support.mosquitto import Mosquitto
from tests.support.proxy import Proxy
from tests.support.reporting import Centre


@pytest.fixture
def broker(tmp_path):
    with Mosquitto(tmp_path) as broker:
        yield broker


@pytest.fixture
def centre(broker):
    with Centre(broker, session="centre") as centre:
        yield centre


@pytest.fixture
def link(broker):
    with Proxy(broker.port) as link:
        yield link


@pytest.fixture
def state(tmp_path):
    return tmp_path / "state"
