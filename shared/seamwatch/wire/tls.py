"""One party's certificate and key, and the authority that it trusts."""

import os
import time
from codecs import BOM_UTF8
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, Self

import grpc

from seamwatch.errors import InputError

AUTHORITY, CERTIFICATE, KEY, REVOKED = "ca.crt", "tls.crt", "tls.key", "ca.crl"
"""A folder's files. The first three are named as in a Kubernetes TLS secret."""

SERVICE_NAME = "seamwatch.internal"
"""Only a service's certificate has this DNS name. Clients check it, whatever the address."""

_REREAD_SECONDS = 1.0


@dataclass(frozen=True)
class Credentials:
    """`name` is the certificate's common name."""

    folder: Path
    name: str
    authority: bytes = field(repr=False)
    certificate: bytes = field(repr=False)
    key: bytes = field(repr=False)
    _newest: dict[str, tuple[float, "Credentials"]] = field(
        default_factory=dict, repr=False, compare=False
    )

    @classmethod
    def read(cls, folder: str | os.PathLike[str]) -> Self:
        """gRPC would say of any fault here only that it cannot connect."""
        try:
            files = [Path(folder, name).read_bytes() for name in (AUTHORITY, CERTIFICATE, KEY)]
        except OSError as error:
            raise InputError(f"{error.filename}: {error.strerror}") from None
        files = [each.removeprefix(BOM_UTF8) for each in files]  # which gRPC's TLS cannot read
        authority, certificate, key = files
        return cls(Path(folder), _checked_name(Path(folder), *files), authority, certificate, key)

    def for_channel(self) -> grpc.ChannelCredentials:
        return grpc.ssl_channel_credentials(self.authority, self.key, self.certificate)

    def for_server(self) -> grpc.ServerCredentials:
        """Each new connection gets what is in the folder then."""
        served = self

        def configuration(now: Credentials) -> Any:
            return grpc.ssl_server_certificate_configuration(
                [(now.key, now.certificate)], now.authority
            )

        def if_renewed() -> Any:
            """Given one, gRPC replaces its TLS context, under the handshakes that are going on."""
            nonlocal served
            before, served = served, self.newest()
            return None if served == before else configuration(served)

        return grpc.dynamic_ssl_server_credentials(configuration(self), if_renewed, True)

    def newest(self) -> "Credentials":
        """The folder's, as of a second ago. Files that are half replaced leave the last good."""
        then, last = self._newest.get("read", (0.0, self))
        if (now := time.monotonic()) - then > _REREAD_SECONDS:
            with suppress(InputError):
                found = self.read(self.folder)
                last = found if found != last and found.name == self.name else last
            self._newest["read"] = now, last
        return last


def _checked_name(folder: Path, authority: bytes, certificate: bytes, key: bytes) -> str:
    from cryptography import x509
    from cryptography.hazmat.primitives.serialization import load_pem_private_key

    reading = AUTHORITY
    try:
        x509.load_pem_x509_certificates(authority)
        reading = CERTIFICATE
        own = x509.load_pem_x509_certificate(certificate)
        reading = KEY
        public = load_pem_private_key(key, password=None).public_key()
    except (ValueError, TypeError):
        raise InputError(f"{folder / reading}: it is not PEM, or has a password") from None
    if public != own.public_key():
        raise InputError(f"{folder / KEY} is not the key of {CERTIFICATE}")
    start, end = own.not_valid_before_utc, own.not_valid_after_utc
    if not start <= datetime.now(UTC) <= end:
        raise InputError(f"{folder / CERTIFICATE} is valid only from {start:%F} to {end:%F}")
    names = own.subject.get_attributes_for_oid(x509.NameOID.COMMON_NAME)
    return str(names[0].value) if names else ""
