"""A certificate authority for trials. Its key lies unencrypted in its folder."""

import secrets
from datetime import UTC, datetime, timedelta
from pathlib import Path

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.x509.oid import ExtendedKeyUsageOID, NameOID

from seamwatch.errors import InputError
from seamwatch.wire.tls import AUTHORITY, CERTIFICATE, KEY, REVOKED, SERVICE_NAME
from seamwatch_services.access.reader import COORDINATOR, SERVICE, UTILITY, Reader

FOLDERS = {UTILITY: "utilities", COORDINATOR: "coordinators", SERVICE: "services"}

_OWN_KEY = "ca.key"
_OWN_LIFE, _SKEW = timedelta(days=3650), timedelta(hours=1)
_LONGEST_NAME = 64
_PEM = serialization.Encoding.PEM


def folder_of(root: Path, role: str, name: str) -> Path:
    return root / FOLDERS[role] / name


def subject_of(reader: Reader) -> x509.Name:
    if len(reader.name.encode()) > _LONGEST_NAME:
        raise InputError(f"a certificate's name has at most {_LONGEST_NAME} bytes: {reader.name}")
    return x509.Name([
        *(x509.NameAttribute(NameOID.LOCALITY_NAME, region) for region in reader.footprint),
        x509.NameAttribute(NameOID.ORGANIZATIONAL_UNIT_NAME, reader.role),
        x509.NameAttribute(NameOID.COMMON_NAME, reader.name),
    ])  # fmt: skip


class Authority:
    """The one in a folder, which is made if there is none."""

    def __init__(self, root: Path) -> None:
        self._root = root
        if not (root / _OWN_KEY).exists() and not (root / AUTHORITY).exists():
            self._found()
        try:
            key = serialization.load_pem_private_key((root / _OWN_KEY).read_bytes(), None)
            self._own = x509.load_pem_x509_certificate((root / AUTHORITY).read_bytes())
        except (ValueError, TypeError):
            key = None
        if not isinstance(key, ec.EllipticCurvePrivateKey):
            raise InputError(f"{root} does not hold a trial authority")
        self._key = key

    def issue(self, reader: Reader, life: timedelta) -> Path:
        """Returns the folder to hand over. A certificate that it replaces stays good."""
        key, uses = ec.generate_private_key(ec.SECP256R1()), [ExtendedKeyUsageOID.CLIENT_AUTH]
        draft = _draft(subject_of(reader), self._own.subject, key, life, is_authority=False)
        if reader.role == SERVICE:
            uses.append(ExtendedKeyUsageOID.SERVER_AUTH)
            names = x509.SubjectAlternativeName([x509.DNSName(SERVICE_NAME)])
            draft = draft.add_extension(names, critical=False)
        draft = draft.add_extension(x509.ExtendedKeyUsage(uses), critical=False)
        folder = folder_of(self._root, reader.role, reader.name)
        if (folder / CERTIFICATE).exists():  # kept, so that it can still be revoked
            old = x509.load_pem_x509_certificate((folder / CERTIFICATE).read_bytes())
            _write(folder / f"replaced-{old.serial_number % 16**8:08x}.crt", old.public_bytes(_PEM))
        _write(folder / KEY, _private(key))
        _write(folder / CERTIFICATE, draft.sign(self._key, hashes.SHA256()).public_bytes(_PEM))
        _write(folder / AUTHORITY, self._own.public_bytes(_PEM))
        self._publish_revocations()
        return folder

    def revoke(self, path: Path) -> None:
        """Adds a certificate to the list, and puts the list in every service's folder."""
        try:
            certificate = x509.load_pem_x509_certificate(path.read_bytes())
        except ValueError:
            raise InputError(f"{path} is not a certificate in PEM") from None
        if certificate.issuer != self._own.subject:
            raise InputError(f"{path} is from another authority")
        now, listed = datetime.now(UTC), self._root / REVOKED
        earlier = x509.load_pem_x509_crl(listed.read_bytes()) if listed.exists() else ()
        entry = x509.RevokedCertificateBuilder(certificate.serial_number, now).build()
        entries = {each.serial_number: each for each in (entry, *earlier)}
        draft = x509.CertificateRevocationListBuilder(
            self._own.subject, now, now + _OWN_LIFE, [], list(entries.values())
        )
        _write(listed, draft.sign(self._key, hashes.SHA256()).public_bytes(_PEM))
        self._publish_revocations()

    def _publish_revocations(self) -> None:
        if (self._root / REVOKED).exists():
            for held in (self._root / FOLDERS[SERVICE]).glob(f"*/{CERTIFICATE}"):
                _write(held.with_name(REVOKED), (self._root / REVOKED).read_bytes())

    def _found(self) -> None:
        key = ec.generate_private_key(ec.SECP256R1())
        title = f"Seamwatch trial authority {secrets.token_hex(4)}"
        name = x509.Name([x509.NameAttribute(NameOID.COMMON_NAME, title)])
        own = _draft(name, name, key, _OWN_LIFE, is_authority=True).sign(key, hashes.SHA256())
        _write(self._root / _OWN_KEY, _private(key))
        _write(self._root / AUTHORITY, own.public_bytes(_PEM))


def _draft(
    subject: x509.Name,
    issuer: x509.Name,
    key: ec.EllipticCurvePrivateKey,
    life: timedelta,
    is_authority: bool,
) -> x509.CertificateBuilder:
    end = datetime.now(UTC) + life
    start = min(datetime.now(UTC), end) - _SKEW
    draft = x509.CertificateBuilder(
        issuer, subject, key.public_key(), x509.random_serial_number(), start, end
    )
    return draft.add_extension(x509.BasicConstraints(is_authority, None), critical=True)


def _private(key: ec.EllipticCurvePrivateKey) -> bytes:
    return key.private_bytes(_PEM, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())


def _write(path: Path, content: bytes) -> None:
    """Whole or not at all, since a running service may read it. Only its owner reads a key."""
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f".{path.name}")
    partial.touch(mode=0o600 if path.suffix == ".key" else 0o644)
    partial.write_bytes(content)
    partial.replace(path)
