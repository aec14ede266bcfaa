"""A two-node Ray on loopback, in a process of its own."""

import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import psutil

from seamwatch_services.cluster.local import trial_cluster


@contextmanager
def two_nodes():
    """Its address, its token, and the process above it."""
    with subprocess.Popen(
        [sys.executable, "-m", __name__],
        cwd=Path(__file__).parents[2],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        text=True,
    ) as process:
        yield *process.stdout.readline().split(), psutil.Process(process.pid)


if __name__ == "__main__":
    with trial_cluster(nodes=2) as (address, token):
        print(address, token, flush=True)
        sys.stdin.read()
