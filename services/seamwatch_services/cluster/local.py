"""The one place where Ray is started, so that it addresses nothing but loopback or its cluster.

Left alone, Ray listens on every interface and, even with usage statistics off, asks cloud metadata
addresses which cloud it is on. It skips that question if its home holds a cluster configuration.
It also finds its own address by looking up the route to a public DNS server. The setting that stops
that makes `ray start` refuse to join a cluster, so nodes are started here too.
"""

import logging
import os
import secrets
import signal
import site
import socket
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

from seamwatch.errors import InputError, ServiceError, UnreachableError
from seamwatch.executor import core_count
from seamwatch.wire.channels import split_address

LOCAL = "local"

_LOOPBACK = "127.0.0.1"
_TOKEN = ".ray/auth_token"
_CONNECT_SECONDS = 5
_VITAL = ("gcs_server", "raylet")
_LONGEST_TEMP_PATH = 20
"""Ray's sockets lie some 80 characters below this folder, and their paths may have 107."""


@contextmanager
def running_ray(address: str = LOCAL, cores: int | None = None) -> Iterator[None]:
    """Start a private Ray, or join the cluster at an address, until the block ends.

    It changes this process's environment for good.
    """
    own = _LOOPBACK if address == LOCAL else _own_address_toward(address)
    with _confined(fresh_token=address == LOCAL) as home, ExitStack() as stack:
        import ray

        options: dict[str, Any] = {"logging_level": logging.ERROR, "log_to_driver": False}
        if own == _LOOPBACK:
            options["_node_ip_address"] = own
        elif not ray._private.services.find_node_ids():  # type: ignore[no-untyped-call]
            # Only a node of a cluster can give it work.
            stack.enter_context(_node(home, own, gcs_address=address, num_cpus=0))
        if address == LOCAL:
            options |= {"num_cpus": cores or core_count(), "num_gpus": 0, "_temp_dir": home}
        on_terminate = signal.getsignal(signal.SIGTERM)
        try:
            try:
                ray.init(address=address, include_dashboard=False, **options)
            except Exception as error:  # Ray raises a bare one when its start times out
                raise ServiceError(f"cannot use Ray at {address}: {error}") from None
            signal.signal(signal.SIGTERM, on_terminate)
            yield
        finally:
            ray.shutdown()


@contextmanager
def running_node(
    head: str, is_head: bool, cores: int | None, memory_mb: int | None
) -> Iterator[Callable[[], None]]:
    """One node of the cluster whose head is at an address. Yields a check that it still runs."""
    if not (os.environ.get("RAY_AUTH_TOKEN") or (Path.home() / _TOKEN).exists()):
        raise InputError("set RAY_AUTH_TOKEN to a secret, the same on every node of the cluster")
    own, port = split_address(head)
    role = {"gcs_server_port": port} if is_head else {"gcs_address": head}
    own = _bindable(own, port) if is_head else _own_address_toward(head)
    sizes = {
        "num_cpus": core_count() if cores is None else cores,
        "object_store_memory": memory_mb and memory_mb * 2**20,
    }
    os.environ["RAY_AUTH_MODE"] = "token"
    with _confined(fresh_token=False) as home, _node(home, own, **role, **sizes) as node:

        def check() -> None:
            if dead := [name for name, _ in node.dead_processes() if name in _VITAL]:
                raise ServiceError(f"Ray's {dead[0]} has stopped")

        yield check


@contextmanager
def _node(home: str, own: str, **options: Any) -> Iterator[Any]:
    """A head, unless it is given a `gcs_address`."""
    from ray._private.node import Node
    from ray._private.parameter import RayParams

    is_head, on_terminate = "gcs_address" not in options, signal.getsignal(signal.SIGTERM)
    given = RayParams(
        node_ip_address=own,
        num_gpus=0,
        temp_dir=home,
        include_dashboard=False,
        include_log_monitor=False,  # type: ignore[arg-type]
        no_monitor=True,
        **options,
    )
    try:
        node = Node(given, head=is_head, shutdown_at_exit=True, spawn_reaper=True)
    except Exception as error:  # Ray raises a bare one when its start times out
        raise ServiceError(f"cannot start a Ray node at {own}: {error}") from None
    signal.signal(signal.SIGTERM, on_terminate)
    try:
        yield node
    finally:
        node.kill_all_processes(check_alive=False, allow_graceful=True)


def _own_address_toward(head: str) -> str:
    """Ray itself would try for minutes."""
    try:
        with socket.create_connection(split_address(head), _CONNECT_SECONDS) as connection:
            own = str(connection.getsockname()[0])
    except OSError as error:
        raise UnreachableError(f"cannot reach Ray at {head}: {error.strerror or error}") from None
    return _LOOPBACK if own == "::1" else own


def _bindable(host: str, port: int) -> str:
    """The address that the other nodes will call."""
    if host in ("0.0.0.0", "::"):
        raise InputError("a Ray head needs the address by which the other nodes reach it")
    try:
        with socket.create_server((host, port)) as server:
            return str(server.getsockname()[0])
    except OSError as error:
        raise InputError(f"cannot listen on {host}:{port}: {error.strerror or error}") from None


@contextmanager
def _confined(fresh_token: bool) -> Iterator[str]:
    if "ray" in sys.modules:
        raise ServiceError("Ray was imported before it could be confined to loopback")
    parent = tempfile.gettempdir()
    parent = parent if len(parent) <= _LONGEST_TEMP_PATH else "/tmp"
    own = Path.home() / _TOKEN
    token = secrets.token_hex(32) if fresh_token or not own.exists() else own.read_text()
    with tempfile.TemporaryDirectory(prefix="ray-", dir=parent, ignore_cleanup_errors=True) as home:
        os.environ.update(_confinement(Path(home), token))
        yield home


def _confinement(home: Path, token: str) -> dict[str, str]:
    (home / "ray_bootstrap_config.yaml").write_text("{}\n")
    (home / _TOKEN).parent.mkdir(mode=0o700)
    (home / _TOKEN).touch(mode=0o600)
    (home / _TOKEN).write_text(token)
    return {
        "RAY_USAGE_STATS_ENABLED": "0",
        # A head that `ray.init` did not start reports even that it is not reporting.
        "RAY_USAGE_STATS_REPORT_URL": "nowhere",
        # Where Ray is not told its address, it then takes loopback, and looks up no route.
        "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",
        "HOME": str(home),
        # Workers must still find the user's packages and compiled kernels.
        "PYTHONUSERBASE": site.getuserbase(),
        "XDG_CACHE_HOME": os.environ.get("XDG_CACHE_HOME") or str(Path.home() / ".cache"),
    }
