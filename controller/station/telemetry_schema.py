"""The sections of a station file for brokers, remote commands and the daemon's own record."""

from typing import Annotated, Literal
from urllib.parse import urlsplit

from pydantic import AfterValidator, BeforeValidator, Field

from controller.station.values import Duration, Positive, Section


def broker_url(url: str) -> str:
    if "@" in url:
        raise ValueError("a login in a URL would show in logs. Give username and password_file in its place.")
    try:
        parts = urlsplit(url)
        sound = parts.scheme in ("mqtt", "mqtts") and parts.hostname and parts.port != 0
    except ValueError:
        sound = False
    if not sound or parts.path.strip("/") or parts.query:
        raise ValueError(f"{url!r} is not a broker's URL. Write it like mqtt://127.0.0.1:1883.")
    return url


class LoginSpec(Section):
    username: str | None = None
    password_file: str | None = None
    ca_file: str | None = None
    cert_file: str | None = None
    key_file: str | None = None


class BrokerSpec(LoginSpec):
    url: Annotated[str, AfterValidator(broker_url)]


BrokerEntry = Annotated[BrokerSpec, BeforeValidator(lambda v: {"url": v} if isinstance(v, str) else v)]


class RemoteSpec(Section):
    allow: list[Literal["set_target", "set_service", "set_mode", "acknowledge"]] = []
    target_lapses_after: Annotated[Duration, Field(gt=0)] = 900.0


class MqttSpec(LoginSpec):
    brokers: Annotated[list[BrokerEntry], Field(min_length=1, max_length=8)]
    interval: Duration = 0.0
    keepalive: Annotated[Duration, Field(ge=1, le=600)] = 15.0
    return_after: Annotated[Duration, Field(gt=0)] = 60.0
    outbox_mb: Annotated[Positive, Field(ge=0.1)] = 500.0
    commands: RemoteSpec = RemoteSpec()


class RecordSpec(Section):
    max_mb: Annotated[Positive, Field(ge=1)] = 2000.0
