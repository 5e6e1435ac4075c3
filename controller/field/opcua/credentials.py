"""Who the daemon is to an OPC UA server, and which servers it believes."""

from contextlib import suppress
from dataclasses import dataclass, field
from datetime import UTC, datetime
from ipaddress import ip_address
from pathlib import Path

from cryptography import x509
from cryptography.exceptions import InvalidSignature, UnsupportedAlgorithm
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric.rsa import RSAPrivateKey

from controller.errors import InputError
from controller.station.schema.links import DeviceSpec
from controller.station.secret_files import find_secret, read_password
from controller.text import read_bytes, unicode_text

_LARGEST = 4 * 2**20
_ENDINGS = (".der", ".cer", ".crt", ".pem")


@dataclass(frozen=True)
class Credentials:
    certificate: x509.Certificate
    key: RSAPrivateKey = field(repr=False)
    uri: str
    trusted: tuple[x509.Certificate, ...]
    password: str | None = field(repr=False)

    def distrust(self, server: x509.Certificate, host: str) -> str | None:
        """Why this certificate is not believed. One that is itself listed need not name the host."""
        named = f"its certificate ({server.subject.rfc4514_string()[:120]}, thumbprint {thumbprint(server)})"
        issuers = [each for each in self.trusted if _issued(server, each)]
        if server not in self.trusted:
            if not issuers:
                return f"{named} is not trusted. If it is the PLC's, export it and list it under trust."
            if not _names(server, host):
                return f"{named} is for another host. Give host as the certificate names it."
            if not any(map(_current, issuers)):
                return (
                    f"the authority behind {named} is out of date. Renew it, or check this computer's clock."
                )
        if not _current(server):
            dates = f"{server.not_valid_before_utc:%Y-%m-%d} to {server.not_valid_after_utc:%Y-%m-%d}"
            return f"{named} is valid only from {dates}. Renew it, or check this computer's clock."
        return None


def thumbprint(certificate: x509.Certificate) -> str:
    """As PLC tools show it. No trust rests on it."""
    return certificate.fingerprint(hashes.SHA1()).hex().upper()


def _current(certificate: x509.Certificate) -> bool:
    return certificate.not_valid_before_utc <= datetime.now(UTC) <= certificate.not_valid_after_utc


def _issued(certificate: x509.Certificate, authority: x509.Certificate) -> bool:
    with suppress(x509.ExtensionNotFound, ValueError, TypeError, InvalidSignature, UnsupportedAlgorithm):
        certificate.verify_directly_issued_by(authority)
        return authority.extensions.get_extension_for_class(x509.BasicConstraints).value.ca
    return False


def _alternative_names(certificate: x509.Certificate) -> x509.SubjectAlternativeName:
    try:
        return certificate.extensions.get_extension_for_class(x509.SubjectAlternativeName).value
    except (x509.ExtensionNotFound, ValueError):
        return x509.SubjectAlternativeName([])


def _names(certificate: x509.Certificate, host: str) -> bool:
    names = _alternative_names(certificate)
    with suppress(ValueError):
        if ip_address(host) in names.get_values_for_type(x509.IPAddress):
            return True
    return host.lower() in [name.lower() for name in names.get_values_for_type(x509.DNSName)]


def read_credentials(device: DeviceSpec, folder: Path) -> Credentials | None:
    """None for a link with no security."""
    if device.cert_file is None:
        return None
    path = find_secret(device.cert_file, folder)
    certificate = _certificates(path)[0]
    key = _key(key_path := find_secret(device.key_file or device.cert_file, folder))
    if key.public_key() != certificate.public_key():
        raise InputError(f"{key_path}: is not the key of {path}. Give the two that were made together.")
    if not (uris := _alternative_names(certificate).get_values_for_type(x509.UniformResourceIdentifier)):
        raise InputError(f"{path}: names no application URI. Make one with a URI in its subjectAltName.")
    trusted = [each for name in device.trust for each in _trusted(find_secret(name, folder))]
    password = read_password(find_secret(device.password_file, folder)) if device.password_file else None
    return Credentials(certificate, key, uris[0], tuple(trusted), password)


def _pem_or_der(path: Path) -> tuple[bytes, bool]:
    """And whether it is PEM, which an editor may have saved in any encoding."""
    data = read_bytes(path, _LARGEST)
    text = (unicode_text(data) or data.decode("latin-1")).encode("ascii", "ignore")
    lines = b"\n".join(line.strip() for line in text.splitlines() if line.strip())
    return (lines, True) if b"-----BEGIN" in text else (data, False)


def _certificates(path: Path) -> list[x509.Certificate]:
    data, pem = _pem_or_der(path)
    try:
        return x509.load_pem_x509_certificates(data) if pem else [x509.load_der_x509_certificate(data)]
    except (ValueError, x509.InvalidVersion):
        raise InputError(f"{path}: holds no certificate. Give it as PEM or DER.") from None


def _trusted(path: Path) -> list[x509.Certificate]:
    try:
        files = [each for each in sorted(path.iterdir()) if each.suffix.lower() in _ENDINGS]
    except OSError:
        files = [path]
    if not files:
        raise InputError(f"{path}: holds no certificate. Put the PLC's there, as {' or '.join(_ENDINGS)}.")
    return [each for file in files for each in _certificates(file)]


def _key(path: Path) -> RSAPrivateKey:
    data, pem = _pem_or_der(path)
    try:
        key = (serialization.load_pem_private_key if pem else serialization.load_der_private_key)(data, None)
    except TypeError:
        raise InputError(f"{path}: the key has a passphrase. Remove it with `openssl pkey`.") from None
    except (ValueError, UnsupportedAlgorithm):
        raise InputError(f"{path}: holds no private key. Give key_file as PEM or DER.") from None
    if not isinstance(key, RSAPrivateKey) or not 2048 <= key.key_size <= 4096:
        raise InputError(f"{path}: OPC UA needs an RSA key of 2048 to 4096 bits. Make a new one.")
    return key
