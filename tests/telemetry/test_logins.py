"""Passwords, TLS, and the example setup for Mosquitto."""

from pathlib import Path

import pytest

from controller.daemon.recording.reporter import check_secrets
from controller.errors import InputError
from controller.telemetry.logins import station_brokers
from tests.support.certificates import Authority, openssl
from tests.support.files import CONFIG
from tests.support.mosquitto import Mosquitto, wait_for
from tests.support.ports import free_port
from tests.support.reporting import PREFIX, Centre, Cycling, command
from tests.support.reports import station_with

USERS = dict.fromkeys(("m-station", "other-station", "control-room", "north-depot", "viewer"), "sésame")
ACL = (CONFIG / "mosquitto" / "acl").read_text()
NOWHERE = "mqtts://127.0.0.1:1"  # for files that are only read


@pytest.fixture
def authority(tmp_path):
    return Authority(tmp_path)


@pytest.fixture
def password(tmp_path):
    (tmp_path / "password").write_text("sésame\n", encoding="utf-8")
    return str(tmp_path / "password")


def with_tls(folder, identity, *settings, **options):
    """A broker with a second listener, and that listener's URL."""
    port = free_port()
    lines = [f"listener {port} 127.0.0.1", f"certfile {identity[0]}", f"keyfile {identity[1]}", *settings]
    return Mosquitto(folder, lines, **options), f"mqtts://127.0.0.1:{port}"


def test_the_example_setup_runs_with_tls_and_a_password(tmp_path, authority, password, state):
    example = (CONFIG / "mosquitto" / "pumpwright.conf").read_text().splitlines()
    own = ("password_file", "acl_file", "listener", "certfile", "keyfile")
    settings = [line for line in example if not line.startswith(own)]
    broker, url = with_tls(tmp_path, authority.issue("broker"), *settings, users=USERS, acl=ACL)
    login = {"mqtt__username": "m-station", "mqtt__password_file": password}
    station = station_with(url, mqtt__ca_file=str(authority.file), **login)
    with broker, Centre(broker, login=("viewer", "sésame")) as centre, Cycling(station, state) as daemon:
        daemon.cycle(times=200)
        centre.wait_for_all(200)


@pytest.mark.parametrize("username", ["m-station", None])
def test_a_refused_login_is_named(tmp_path, password, state, username, capsys):
    login = {"mqtt__username": username, "mqtt__password_file": username and password}
    with (
        Mosquitto(tmp_path, users={"m-station": "another"}) as broker,
        Cycling(station_with(broker.url, **login), state) as daemon,
    ):
        assert "sésame" not in daemon.trouble("broker_down", "login refused") + str(capsys.readouterr())


@pytest.mark.parametrize(
    ("flaw", "words"),
    [("stranger", "issuer"), ("unlisted", "issuer"), ("name", "mismatch"), ("old", "expired")],
)
def test_a_brokers_bad_certificate_is_named(tmp_path, authority, state, flaw, words):
    issuer = Authority(tmp_path, "stranger") if flaw == "stranger" else authority
    options = {"name": {"host": "DNS:broker.invalid"}, "old": {"days": -1}}.get(flaw, {})
    broker, url = with_tls(tmp_path, issuer.issue("broker", **options))
    trusted = None if flaw == "unlisted" else str(authority.file)
    with broker, Cycling(station_with(url, mqtt__ca_file=trusted), state) as daemon:
        assert words in daemon.trouble("broker_down", "bad certificate")


@pytest.mark.parametrize("ours", ["good", "stranger's", "expired", "none"])
def test_a_client_certificate_logs_the_station_in_or_is_named(tmp_path, authority, state, ours):
    demands = (f"cafile {authority.file}", "require_certificate true", "use_identity_as_username true")
    broker, url = with_tls(tmp_path, authority.issue("broker"), *demands, users=USERS, acl=ACL)
    entry = {"url": url, "ca_file": str(authority.file)}
    if ours != "none":
        issuer = Authority(tmp_path, "stranger") if ours == "stranger's" else authority
        entry["cert_file"], entry["key_file"] = issuer.issue("m-station", days=-1 if ours == "expired" else 2)
    with (
        broker,
        Centre(broker, login=("viewer", "sésame")) as centre,
        Cycling(station_with(entry), state) as daemon,
    ):
        daemon.cycle()
        if ours == "good":
            centre.wait_for_all(1)
        else:
            daemon.trouble("broker_down", "certificate")
            assert not centre.heard


def test_the_wrong_scheme_for_a_port_is_hinted_at(tmp_path, authority, state):
    broker, url = with_tls(tmp_path, authority.issue("broker"))
    swapped = broker.url.replace("mqtt:", "mqtts:"), url.replace("mqtts:", "mqtt:")
    with broker, Cycling(station_with(*swapped), state) as daemon:
        assert "port speaks TLS" in daemon.trouble("broker_down", "need mqtts://")


def test_the_example_acl_ties_each_sender_to_its_topic(tmp_path, password, state):
    login = {"mqtt__username": "m-station", "mqtt__password_file": password}
    with Mosquitto(tmp_path, users=USERS, acl=ACL) as broker:
        station = station_with(broker.url, mqtt__commands={"allow": ["set_target"]}, **login)
        with Centre(broker, login=("control-room", "sésame")) as centre, Cycling(station, state) as daemon:
            daemon.cycle()
            centre.wait("telemetry")
            for name in ("viewer", "other-station", "north-depot", "m-station"):
                with Centre(broker, login=(name, "sésame")) as other:
                    other.publish(f"{PREFIX}command/control-room", command("set_target", value=7000))
                    if name != "north-depot":
                        other.publish(f"{PREFIX}command/{name}", command("set_target", value=7000))
                    if name != "m-station":
                        other.publish(f"{PREFIX}telemetry", {"seq": 99})
                    if name == "other-station":
                        assert not other.heard
            with Centre(broker, login=("north-depot", "sésame")) as depot:
                depot.publish(
                    "pumpwright/other-station/command/north-depot", command("set_target", value=7000)
                )
                assert depot.ask(command("set_target", value=8000), "north-depot")["accepted"]
            centre.wait("result")
            assert centre.ask(command("set_target", value=9000))["accepted"]
    assert [answer["sender"] for answer in centre.messages("result")] == ["north-depot", "control-room"]
    assert [request["value"] for request in centre.messages("command")] == [8000, 9000]
    assert centre.seqs() == [1]


def test_what_the_acl_refuses_is_kept_and_named(tmp_path, password, state, monkeypatch):
    monkeypatch.setattr("controller.telemetry.delivery._RETRY_REFUSED", 0.2)
    login = {"mqtt__username": "other-station", "mqtt__password_file": password}
    with (
        Mosquitto(tmp_path, users=USERS, acl=ACL) as broker,
        Centre(broker, login=("viewer", "sésame"), session="centre") as centre,
        Cycling(station_with(broker.url, **login), state) as daemon,
    ):
        daemon.cycle(times=5)
        assert "Check its ACL" in daemon.trouble("broker_down", f"{PREFIX}backlog (Not authorized)")
        (broker.folder / "acl").write_text(f"{ACL}\nuser other-station\ntopic write {PREFIX}#\n")
        broker.reload()
        centre.wait_for_all(5)
        daemon.cycle()
        centre.wait("status", online=True)
        daemon.wait_until_clear("broker_down")


def test_a_message_over_the_brokers_limit_is_named_and_events_go_on(tmp_path, state):
    with Mosquitto(tmp_path, ["max_packet_size 1000"]) as broker, Centre(broker) as centre:
        station = station_with(broker.url, mqtt__commands={"allow": ["set_mode"]})
        with Cycling(station, state) as daemon:
            daemon.cycle()
            daemon.trouble("broker_down", "over its limit of 1000 bytes")
            centre.ask(command("set_mode", mode="advise"))
            wait_for(lambda: centre.messages("events"))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_secrets_saved_on_windows_are_read(authority, password, encoding):
    certificate, key = authority.issue("m-station")
    for path in map(Path, (password, authority.file, certificate, key)):
        path.write_text(path.read_text(encoding="utf-8") + " \n", encoding=encoding, newline="\r\n")
    entry = {"url": NOWHERE, "username": "u", "password_file": password, "ca_file": str(authority.file)}
    if encoding != "utf-16":
        entry |= {"cert_file": certificate, "key_file": key}
    (broker,) = station_brokers(station_with(entry))
    assert broker.password == "sésame"
    assert "sésame" not in repr(broker)
    assert len(broker.tls.get_ca_certs()) == 1


def test_an_authority_exported_as_der_is_read(authority, tmp_path):
    openssl("x509", "-in", authority.file, "-outform", "der", "-out", tmp_path / "ca.cer")
    (broker,) = station_brokers(station_with({"url": NOWHERE, "ca_file": str(tmp_path / "ca.cer")}))
    assert [found["subject"] for found in broker.tls.get_ca_certs()] == [((("commonName", "ca"),),)]


def test_a_credential_is_looked_for_first_and_then_the_files_own_folder(
    tmp_path, authority, password, monkeypatch
):
    monkeypatch.chdir(authority.folder)
    (authority.folder / "password").write_text("not this one")
    monkeypatch.setenv("CREDENTIALS_DIRECTORY", str(tmp_path))
    entry = {"url": NOWHERE, "username": "u", "password_file": "password", "ca_file": "ca.pem"}
    assert station_brokers(station_with(entry))[0].password == "sésame"


def test_unusable_secrets_are_named_before_anything_starts(tmp_path, authority, password):
    certificate, key = authority.issue("m-station")
    locked, empty = str(tmp_path / "locked.key"), tmp_path / "empty"
    openssl("pkey", "-in", key, "-aes128", "-passout", "pass:word", "-out", locked)
    empty.touch()
    for files, words in (
        ({"password_file": str(tmp_path / "missing")}, "missing: no such file"),
        ({"password_file": str(empty)}, "does not hold a password"),
        ({"password_file": key}, "does not hold a password"),
        ({"ca_file": password}, "holds no certificate"),
        ({"ca_file": str(empty)}, "holds no certificate"),
        ({"ca_file": str(tmp_path)}, "cannot be read"),
        ({"cert_file": certificate}, "not a certificate with its own key"),
        ({"cert_file": certificate, "key_file": authority.issue("other")[1]}, "with its own key"),
        ({"cert_file": certificate, "key_file": locked}, "passphrase"),
    ):
        with pytest.raises(InputError, match=words):
            check_secrets(station_with({"url": NOWHERE, "username": "u", **files}))


def test_a_password_for_tls_does_not_go_to_a_plain_backup(password):
    station = station_with(NOWHERE, "mqtt://127.0.0.1:1", mqtt__username="u", mqtt__password_file=password)
    assert [broker.password for broker in station_brokers(station)] == ["sésame", None]


@pytest.mark.parametrize(
    ("entry", "words"),
    [
        ("mqtt://user:word@127.0.0.1", "password_file in its place"),
        ("tcp://127.0.0.1", "not a broker's URL"),
        ("mqtt://127.0.0.1:99999", "not a broker's URL"),
        ("mqtt://127.0.0.1/topic", "not a broker's URL"),
        ({"url": "mqtt://127.0.0.1", "ca_file": "ca.pem"}, "Write mqtts://"),
        ({"url": NOWHERE, "password_file": "word"}, "needs a username"),
        ({"url": NOWHERE, "key_file": "key"}, "needs its cert_file"),
    ],
)
def test_a_login_that_cannot_work_is_refused_in_the_file(entry, words):
    with pytest.raises(InputError, match=words) as refusal:
        station_with(entry)
    assert "user:word" not in str(refusal.value)
