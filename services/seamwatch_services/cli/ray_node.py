"""`seamwatch ray-node`: one machine's share of a Ray cluster."""

import time
from contextlib import suppress
from typing import Annotated

import typer

from seamwatch_services.cli.processes import interruptible
from seamwatch_services.cluster.local import running_node

_CHECK_SECONDS = 0.5


def ray_node(
    address: Annotated[
        str, typer.Argument(metavar="HOST:PORT", help="Where the cluster's head listens.")
    ],
    head: Annotated[bool, typer.Option("--head", help="Be that head, and do not join it.")] = False,
    cores: Annotated[
        int | None, typer.Option(min=0, metavar="N", help="For shards. By default, all.")
    ] = None,
    memory_mb: Annotated[
        int | None, typer.Option(min=80, metavar="MB", help="For Ray's object store.")
    ] = None,
) -> None:
    """Run one node of a Ray cluster, until Ctrl-C. All need the same RAY_AUTH_TOKEN."""
    with (
        suppress(KeyboardInterrupt),
        interruptible(),
        running_node(address, head, cores, memory_mb) as check,
    ):
        print(
            f"This node {'leads' if head else 'has joined'} the cluster at {address}.", flush=True
        )
        while True:
            time.sleep(_CHECK_SECONDS)
            check()
