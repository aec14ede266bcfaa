from contextlib import ExitStack

import pytest

from seamwatch import Client
from seamwatch_services.runtime.server import serving
from seamwatch_services.runtime.settings import Settings
from seamwatch_services.topology import service as topology_service


class InProcess:
    """One service on a real socket, which can be stopped and started again at its address."""

    def __init__(self, module, settings):
        self._module, self._settings, self._stack = module, settings, ExitStack()
        self.address = "127.0.0.1:0"

    def start(self):
        service = self._stack.enter_context(self._module.start(self._settings))
        self.address = self._stack.enter_context(serving(service, self.address, self._settings))
        return self

    def stop(self):
        self._stack.close()


@pytest.fixture
def launch():
    with ExitStack() as stack:

        def launch(module, settings):
            service = InProcess(module, settings).start()
            stack.callback(service.stop)
            return service

        yield launch


@pytest.fixture
def store(request, tmp_path):
    if getattr(request, "param", "sqlite") == "postgresql":
        return request.getfixturevalue("postgres").new_store()
    return str(tmp_path / "log.db")


def pytest_generate_tests(metafunc):
    if "store" in metafunc.fixturenames and metafunc.definition.get_closest_marker("both_stores"):
        metafunc.parametrize("store", ["sqlite", "postgresql"], indirect=True)


@pytest.fixture
def topology(launch, store):
    return launch(topology_service, Settings({}, store))


@pytest.fixture
def client(topology):
    with Client(topology=topology.address, source="west") as connected:
        yield connected
