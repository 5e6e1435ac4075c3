"""A broker's address with the password and certificates for it, read from their files."""

import ssl
from contextlib import suppress
from dataclasses import dataclass, field
from importlib.util import find_spec
from pathlib import Path
from typing import NoReturn
from urllib.parse import urlsplit

from controller.errors import InputError
from controller.station.load import Station
from controller.station.schema.telemetry import USUAL_PORTS, LoginSpec, encrypted
from controller.station.secret_files import find_secret, read_password
from controller.text import read_bytes, unicode_text

_LARGEST = 4 * 2**20


@dataclass(frozen=True)
class Broker:
    url: str
    host: str
    port: int
    username: str | None = None
    password: str | None = field(default=None, repr=False)
    tls: ssl.SSLContext | None = None
    path: str | None = None  # of a WebSocket


def station_brokers(station: Station) -> list[Broker]:
    mqtt = station.spec.mqtt
    if mqtt is None:
        return []
    folder = station.document.path.parent
    try:
        if mqtt.sparkplug and not (find_spec("google") and find_spec("google.protobuf")):
            raise InputError(
                "sparkplug needs its extra. In the source folder, run: pip install '.[sparkplug]'"
            )
        return [read_broker(broker.url, mqtt.login(broker), folder) for broker in mqtt.brokers]
    except InputError as error:
        raise InputError(station.document.say(("mqtt",), str(error))) from None


def read_broker(url: str, login: LoginSpec, folder: Path) -> Broker:
    parts = urlsplit(url)
    tls = _tls(login, folder) if encrypted(url) else None
    password = read_password(find_secret(login.password_file, folder)) if login.password_file else None
    path = parts.path or "/mqtt" if parts.scheme.startswith("ws") else None
    port = parts.port or USUAL_PORTS[parts.scheme]
    return Broker(url, parts.hostname or "", port, login.username, password, tls, path)


def _trusting(authority: Path) -> ssl.SSLContext:
    data = read_bytes(authority, _LARGEST)
    text = (unicode_text(data) or data.decode("latin-1")).encode("ascii", "ignore").decode()
    # Windows exports DER. With no data at all, Python would trust the system's authorities.
    with suppress(ssl.SSLError):
        if data:
            return ssl.create_default_context(cadata=text if "-----BEGIN" in text else data)
    raise InputError(f"{authority}: holds no certificate. Give the CA's certificate as PEM or DER.")


def _tls(login: LoginSpec, folder: Path) -> ssl.SSLContext:
    authority, certificate, key = (
        find_secret(name, folder) if name else None
        for name in (login.ca_file, login.cert_file, login.key_file)
    )
    for path in filter(None, (certificate, key)):
        read_bytes(path, _LARGEST)  # OpenSSL would not say which file it cannot open

    def locked() -> NoReturn:  # OpenSSL would ask at the terminal
        raise InputError(f"{key or certificate}: the key has a passphrase. Remove it with `openssl pkey`.")

    context = _trusting(authority) if authority else ssl.create_default_context()
    if certificate:
        try:
            context.load_cert_chain(certificate, key, locked)
        except ssl.SSLError:
            files = f"{certificate} and {key}" if key else certificate
            raise InputError(
                f"{files}: not a certificate with its own key. Give both as PEM, in ASCII."
            ) from None
    return context
