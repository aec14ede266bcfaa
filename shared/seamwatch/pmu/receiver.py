"""A C37.118 client that keeps one stream coming, over TCP or UDP."""

import socket
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from urllib.parse import urlsplit

from seamwatch.errors import InputError
from seamwatch.pmu import frames
from seamwatch.pmu.stream import Decoder, Layout, Measurement

_TICK_SECONDS, _SILENCE_SECONDS, _RETRY_SECONDS = 0.25, 5.0, 0.5
_ASK_SECONDS = 1.0


@dataclass(frozen=True)
class Endpoint:
    """`tcp://HOST:PORT/ID` or `udp://HOST:PORT/ID`, where ID is the stream's id code."""

    url: str
    kind: socket.SocketKind
    host: str
    port: int
    stream_id: int

    @classmethod
    def parse(cls, url: str) -> "Endpoint":
        kinds = {"tcp": socket.SOCK_STREAM, "udp": socket.SOCK_DGRAM}
        with suppress(ValueError, KeyError):
            parts = urlsplit(url)
            stream_id = int(parts.path.strip("/") or 1)
            if parts.hostname and parts.port and 0 <= stream_id < 2**16:
                return cls(url, kinds[parts.scheme], parts.hostname, parts.port, stream_id)
        raise InputError(
            f"{url!r} is not a PMU stream; write tcp://HOST:PORT/ID or udp://HOST:PORT/ID"
        )


class Receiver:
    """Asks for CFG-2, and for CFG-3 if none comes. It never asks for a header, as few answer."""

    def __init__(self, endpoint: Endpoint, deliver: Callable[[Layout, Measurement], None]) -> None:
        self.endpoint, self.decoder, self.is_connected = endpoint, Decoder(), False
        self._deliver, self._stopped = deliver, threading.Event()
        self._thread = threading.Thread(target=self._run, daemon=True)
        self._thread.start()

    def close(self) -> None:
        self._stopped.set()
        self._thread.join()

    def _run(self) -> None:
        endpoint = self.endpoint
        while not self._stopped.is_set():
            with suppress(OSError):
                family, kind, _, _, address = socket.getaddrinfo(
                    endpoint.host, endpoint.port, type=endpoint.kind
                )[0]
                with socket.socket(family, kind) as link:
                    link.settimeout(_SILENCE_SECONDS)
                    link.connect(address)
                    link.settimeout(_TICK_SECONDS)
                    self._receive(link)
                    self._send(link, frames.STOP)
            self.is_connected = False
            self._stopped.wait(_RETRY_SECONDS)

    def _receive(self, link: socket.socket) -> None:
        decoder, heard, asked, requests, started = self.decoder, time.monotonic(), 0.0, 0, False
        decoder.forget()
        while not self._stopped.is_set() and time.monotonic() - heard < _SILENCE_SECONDS:
            if not decoder.wants_configuration:
                requests = 0
                if not started:
                    self._send(link, frames.START)
                    started = True
            elif time.monotonic() - asked > _ASK_SECONDS:
                self._send(link, frames.SEND_CONFIG_3 if requests % 2 else frames.SEND_CONFIG_2)
                asked, requests = time.monotonic(), requests + 1
            try:
                data = link.recv(frames.LONGEST_FRAME)
            except TimeoutError:
                continue
            if not data:
                return
            heard = time.monotonic()
            for measurement in decoder.feed(data):
                assert decoder.layout
                self.is_connected = True  # not for a PMU that answers, but sends no data
                self._deliver(decoder.layout, measurement)

    def _send(self, link: socket.socket, code: int) -> None:
        link.sendall(frames.command(self.endpoint.stream_id, code, int(time.time())))
