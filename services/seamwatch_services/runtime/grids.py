"""Where the analysing services get their grids."""

from collections.abc import Sequence

from seamwatch.formats.cases import read_case
from seamwatch.grid.model import Grid
from seamwatch.v1 import grid_pb2, topology_pb2, topology_pb2_grpc
from seamwatch.wire.channels import connect
from seamwatch.wire.messages import decode_grid, supposing
from seamwatch.wire.status import calling
from seamwatch_services.runtime.settings import Settings

_TIMEOUT_SECONDS = 60


class GridSource:
    """Asks the topology service each time, so that nothing here can be out of date."""

    def __init__(self, settings: Settings) -> None:
        address = settings.addresses["topology"]
        self._name = f"the topology service at {address}"
        self._channel = connect(address, settings.tls)
        self._topology = topology_pb2_grpc.TopologyServiceStub(self._channel)

    def close(self) -> None:
        self._channel.close()

    def at(self, revision: int, supposed: Sequence[grid_pb2.Change] = ()) -> tuple[int, Grid]:
        """The grid at a revision, or at the latest for 0, and that revision's number."""
        with calling(self._name):
            request = topology_pb2.GetGridRequest(revision=revision)
            response = self._topology.GetGrid(request, timeout=_TIMEOUT_SECONDS)
        return response.revision, supposing(decode_grid(response.grid, trusted=True), supposed)


def warm_up_grid() -> Grid:
    """A small, stressed grid. Analysing it loads every kernel before a real event needs one."""
    return read_case("case9").scale_ratings(0.5)
