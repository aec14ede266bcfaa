"""A two-node Ray on loopback."""

import secrets
from contextlib import ExitStack, contextmanager

from tests.support.scada import free_port
from tests.support.system import Run


@contextmanager
def two_nodes():
    """Its address, its token, and a function that lists its processes."""
    address, token, nodes = f"127.0.0.1:{free_port()}", secrets.token_hex(16), []
    with ExitStack() as stack:
        for role in (["--head"], []):
            command = "ray-node", address, *role, "--cores=1", "--memory-mb=150"
            nodes.append(stack.enter_context(Run(*command, RAY_AUTH_TOKEN=token)))
            nodes[-1].read_until("the cluster at")
        yield address, token, lambda: [each for node in nodes for each in node.processes()]
