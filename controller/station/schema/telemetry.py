"""The sections of a station file for brokers, remote commands and the daemon's own record."""

from typing import Annotated, Literal, Self
from urllib.parse import urlsplit

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from controller.station.schema.remote import RemoteSpec
from controller.station.schema.values import Duration, NotNegative, Positive, Section

USUAL_PORTS = {"mqtt": 1883, "mqtts": 8883, "ws": 80, "wss": 443}


def broker_url(url: str) -> str:
    if "@" in url:
        raise ValueError("a login in a URL would show in logs. Give username and password_file in its place.")
    try:
        parts = urlsplit(url)
        sound = parts.scheme in USUAL_PORTS and parts.hostname and parts.port != 0
    except ValueError:
        sound = False
    if (
        not sound
        or (parts.path.strip("/") and not parts.scheme.startswith("ws"))
        or parts.query
        or parts.fragment
        or not url.isprintable()
        or " " in url
    ):
        raise ValueError(
            f"{url!r} is not a broker's URL. Write it like mqtt://127.0.0.1:1883 or wss://HOST/mqtt."
        )
    return url


def _line(text: str) -> str:
    if not 0 < len(text) <= 1024 or not text.isprintable():
        raise ValueError("must be one line of 1 to 1024 printable characters.")
    return text


Line = Annotated[str, AfterValidator(_line)]
_TLS_KEYS = ("ca_file", "cert_file", "key_file")


class LoginSpec(Section):
    username: Line | None = None
    password_file: Line | None = None
    ca_file: Line | None = None
    cert_file: Line | None = None
    key_file: Line | None = None

    def require_fit(self, url: str) -> None:
        if self.password_file and not self.username:
            raise ValueError("password_file needs a username. Add it.")
        if self.key_file and not self.cert_file:
            raise ValueError("key_file needs its cert_file. Add it.")
        if not encrypted(url) and (stray := [key for key in _TLS_KEYS if getattr(self, key)]):
            raise ValueError(
                f"{stray[0]} does nothing for {url}, which is not encrypted. Write mqtts:// or wss://."
            )


def encrypted(url: str) -> bool:
    return urlsplit(url).scheme in ("mqtts", "wss")


class BrokerSpec(LoginSpec):
    url: Annotated[str, AfterValidator(broker_url)]
    client_id: Line | None = None


BrokerEntry = Annotated[BrokerSpec, BeforeValidator(lambda v: {"url": v} if isinstance(v, str) else v)]


def _topic_level(text: str) -> str:
    if not 0 < len(text) <= 128 or not text.isprintable() or set(text) & set("/+#") or text == "STATE":
        raise ValueError(
            "goes into Sparkplug's topics. Use 1 to 128 characters, with no /, + or #, and not STATE."
        )
    return text


TopicLevel = Annotated[str, AfterValidator(_topic_level)]
Quantity = Literal[
    "flow",
    "head",
    "level",
    "power",
    "speed",
    "blade",
    "percent",
    "specific_energy",
    "energy",
    "seconds",
    "hours",
]


class SparkplugSpec(Section):
    group: TopicLevel
    primary_host: TopicLevel | None = None
    only: bool = False
    dead_bands: dict[Quantity, NotNegative] = {}


class BrokersSpec(LoginSpec):
    brokers: Annotated[list[BrokerEntry], Field(min_length=1, max_length=8)]

    def login(self, broker: BrokerSpec) -> LoginSpec:
        """The broker's own keys, and the section's where it has none."""
        shared = {key: getattr(self, key) for key in LoginSpec.model_fields}
        if not encrypted(broker.url) and any(encrypted(other.url) for other in self.brokers):
            # A password meant for TLS must not go out in the clear when the backup takes over.
            shared = {}
        return LoginSpec(**{key: getattr(broker, key) or shared.get(key) for key in LoginSpec.model_fields})

    @model_validator(mode="after")
    def _logins_fit(self) -> Self:
        for broker in self.brokers:
            self.login(broker).require_fit(broker.url)
        return self


class MqttSpec(BrokersSpec):
    client_id: Line | None = None
    interval: Duration = 0.0
    keepalive: Annotated[Duration, Field(ge=1, le=600)] = 15.0
    return_after: Annotated[Duration, Field(gt=0)] = 60.0
    outbox_mb: Annotated[Positive, Field(ge=0.1)] = 500.0
    commands: RemoteSpec = RemoteSpec()
    curves: bool = False
    sparkplug: SparkplugSpec | None = None

    @property
    def publish_curves(self) -> bool:
        return self.curves or "set_timetable" in self.commands.allow


class RecordSpec(Section):
    max_mb: Annotated[Positive, Field(ge=1)] = 2000.0
    sync_every_message: bool = False
