"""A testbed's folders: for the head and for each host, who it is, whom it dials, and its certificate."""

import re
import secrets
import ssl
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Annotated, Any, Self

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.x509.oid import ExtendedKeyUsageOID, NameOID
from pydantic import Field

from drm_emulator.config.section import Section
from drm_emulator.config.validation import validated
from drm_emulator.errors import InputError
from drm_emulator.records.files import new_folder, read_json, write_json, write_text
from drm_emulator.wire.address import Address

FORMAT_VERSION = 1
HEAD = "head"
MANIFEST, AUTHORITY, CERTIFICATE, KEY = "testbed.json", "authority.pem", "certificate.pem", "key.pem"
NAME_PATTERN = r"[A-Za-z0-9][A-Za-z0-9_.-]{0,62}"
MOST_HOSTS = 1000
VALID_FOR, CLOCK_ERROR = timedelta(days=3650), timedelta(days=2)

HostName = Annotated[str, Field(pattern=f"^{NAME_PATTERN}$")]


class Manifest(Section):
    testbed: str = Field(pattern=r"^[0-9a-f]{12}$")  # tells it from any other
    name: HostName
    address: str  # of the head
    hosts: tuple[HostName, ...] = Field(min_length=1, max_length=MOST_HOSTS)


@dataclass(frozen=True)
class Credentials:
    path: Path
    testbed: str
    name: str
    address: Address
    hosts: tuple[str, ...]

    @classmethod
    def read(cls, path: Path) -> Self:
        if not (path / MANIFEST).is_file():
            example = path / HEAD if (path / HEAD / MANIFEST).is_file() else f"DIR/{HEAD}"
            raise InputError(f"{path}: no {MANIFEST} here. Give one folder from `drm testbed init`, such as {example}.")
        found = validated(Manifest, read_json(path / MANIFEST, FORMAT_VERSION), lambda key: str(path / MANIFEST))
        address = Address.parse(found.address, f"{path / MANIFEST}: address")
        credentials = cls(path, found.testbed, found.name, address, found.hosts)
        try:
            credentials.tls_context()
        except OSError as error:
            why = error.strerror if type(error) is not ssl.SSLError else "they are damaged, or do not belong together"
            raise InputError(f"{path}: cannot use its .pem files ({why}). Copy the folder again.") from None
        return credentials

    @classmethod
    def of_head(cls, path: Path) -> Self:
        if (credentials := cls.read(path)).name != HEAD:
            raise InputError(f"{path} is the folder of the host {credentials.name}. Give the head's, DIR/{HEAD}.")
        return credentials

    def tls_context(self) -> ssl.SSLContext:
        """For dialling the head. Its certificate is the only one of the testbed that may serve, so no name counts."""
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
        context.check_hostname = False
        context.load_verify_locations(self.path / AUTHORITY)
        context.load_cert_chain(self.path / CERTIFICATE, self.path / KEY, password="")
        return context

    def security(self) -> Any:
        from distributed import Security  # slow to load

        files = {"cert": str(self.path / CERTIFICATE), "key": str(self.path / KEY)}
        roles = {
            f"tls_{role}_{kind}": file for role in ("client", "scheduler", "worker") for kind, file in files.items()
        }
        return Security(require_encryption=True, tls_ca_file=str(self.path / AUTHORITY), **roles)


def write_credentials(folder: Path, address: Address, hosts: Sequence[str]) -> list[Path]:
    """The authority's key is thrown away, so nobody can ever add a machine."""
    _check_names(hosts)
    new_folder(folder)
    testbed, authority_key = secrets.token_hex(6), ec.generate_private_key(ec.SECP256R1())
    issuer = f"drm testbed {testbed}"
    authority = _certificate(issuer, issuer, authority_key, authority_key, x509.BasicConstraints(True, 0))
    for name in (HEAD, *hosts):
        (path := folder / name).mkdir(mode=0o700)
        uses = [ExtendedKeyUsageOID.CLIENT_AUTH, *([ExtendedKeyUsageOID.SERVER_AUTH] if name == HEAD else [])]
        key = ec.generate_private_key(ec.SECP256R1())
        secret = key.private_bytes(
            serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8, serialization.NoEncryption()
        )
        write_text(path / KEY, secret.decode(), mode=0o600)
        write_text(path / CERTIFICATE, _certificate(name, issuer, key, authority_key, x509.ExtendedKeyUsage(uses)))
        write_text(path / AUTHORITY, authority)
        manifest = {"testbed": testbed, "name": name, "address": str(address), "hosts": hosts}
        write_json(path / MANIFEST, FORMAT_VERSION, manifest)
    return [folder / name for name in (HEAD, *hosts)]


def _check_names(hosts: Sequence[str]) -> None:
    if not 0 < len(hosts) <= MOST_HOSTS:
        raise InputError(f"--hosts: it names {len(hosts):,}. Give from 1 to {MOST_HOSTS:,}.")
    taken = {HEAD}
    for name in hosts:
        if not re.fullmatch(NAME_PATTERN, name):
            raise InputError(f"--hosts {name!r:.80}: name a host with up to 63 letters, digits, dots and dashes.")
        if name.lower() in taken:  # some file systems tell no case
            raise InputError(f"--hosts {name}: that name is taken. Give each host its own, other than {HEAD}.")
        taken.add(name.lower())


def _certificate(
    name: str,
    issuer: str,
    key: ec.EllipticCurvePrivateKey,
    signer: ec.EllipticCurvePrivateKey,
    purpose: x509.ExtensionType,
) -> str:
    subject, authority = (x509.Name([x509.NameAttribute(NameOID.COMMON_NAME, each)]) for each in (name, issuer))
    now = datetime.now(UTC)
    builder = x509.CertificateBuilder().subject_name(subject).issuer_name(authority).public_key(key.public_key())
    builder = builder.serial_number(x509.random_serial_number())
    builder = builder.not_valid_before(now - CLOCK_ERROR).not_valid_after(now + VALID_FOR)
    signed = builder.add_extension(purpose, critical=True).sign(signer, hashes.SHA256())
    return signed.public_bytes(serialization.Encoding.PEM).decode()
