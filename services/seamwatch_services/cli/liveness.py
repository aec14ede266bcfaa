"""Telling a service that hangs from one that is only busy."""

import socket
import threading
import time
from contextlib import suppress
from pathlib import Path

import grpc
import psutil
from grpc_health.v1 import health_pb2, health_pb2_grpc

from seamwatch.errors import InputError
from seamwatch.wire.channels import connect, split_address
from seamwatch.wire.tls import Credentials

_STOPPED_SECONDS, _SILENT_SECONDS = 3.0, 60.0


class Liveness:
    """A process hangs if it has been stopped for seconds, or has not answered for a minute.

    Without an `address`, it is not asked.
    """

    def __init__(self, pid: int, address: str | None, tls: Path | None) -> None:
        self.pid, self._address, self._tls = pid, address, tls
        self._running_at = self._checked_at = time.monotonic()
        self._silent_seconds, self._asking = 0.0, threading.Thread()

    def hangs(self) -> bool:
        """Call it often. A pause between calls, as when the machine sleeps, does not count."""
        now = time.monotonic()
        passed, self._checked_at = min(now - self._checked_at, 1.0), now
        with suppress(psutil.Error):
            if psutil.Process(self.pid).status() != psutil.STATUS_STOPPED:
                self._running_at = now
        if self._address:
            self._silent_seconds += passed
            if self._silent_seconds > _SILENT_SECONDS / 6 and not self._asking.is_alive():
                self._asking = threading.Thread(target=self._ask, args=[self._address], daemon=True)
                self._asking.start()
        return now - self._running_at > _STOPPED_SECONDS or self._silent_seconds > _SILENT_SECONDS

    def _ask(self, address: str) -> None:
        """Only silence counts. A restart would not mend a refusal or an expired certificate."""
        try:
            with connect(address, Credentials.read(self._tls) if self._tls else None) as channel:
                request = health_pb2.HealthCheckRequest()
                health_pb2_grpc.HealthStub(channel).Check(request, timeout=_SILENT_SECONDS)
        except grpc.RpcError as error:
            if error.code() == grpc.StatusCode.DEADLINE_EXCEEDED or _is_silent(address):
                return
        except InputError:
            pass
        self._silent_seconds = 0.0


def _is_silent(address: str) -> bool:
    """gRPC says UNAVAILABLE both for a refusal and for a connection that nobody takes up.

    The kernel accepts one for a frozen process too, but only a live one answers or hangs up.
    """
    host, port = split_address(address)
    try:
        with socket.create_connection((host.strip("[]"), port), _SILENT_SECONDS / 6) as link:
            link.shutdown(socket.SHUT_WR)
            link.recv(1)
    except OSError as error:
        return isinstance(error, TimeoutError)
    return False
