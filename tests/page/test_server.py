"""Clients that are wrong, slow or many."""

import socket
import threading
from contextlib import ExitStack, suppress
from types import SimpleNamespace
from urllib.parse import urlsplit

import pytest

from controller.errors import InputError
from controller.page import pace, server
from tests.support.mosquitto import wait_for
from tests.support.parabolic import DRIVE, station
from tests.support.reports import NOON
from tests.support.shown import report_at
from tests.support.watched import fetch, served

ONE = station(DRIVE, web={"hosts": ["East.example.org"]})


@pytest.fixture
def url(tmp_path):
    with served(ONE, tmp_path) as page:
        page.show(report_at([0.9], 32), NOON, 0)
        yield page.server.url


def connected(url):
    return socket.create_connection(("127.0.0.1", urlsplit(url).port), timeout=60)


def until_closed(client):
    received = b""
    with suppress(ConnectionError):
        while piece := client.recv(65536):
            received += piece
    return received


@pytest.mark.parametrize("host", ["localhost", "127.0.0.1:9", "LOCALHOST:8080", "east.example.org.:443"])
def test_its_own_names_are_served(url, host):
    assert fetch(url, Host=host).status == 200


@pytest.mark.parametrize("host", ["other.example.org", "localhost.example.org", "192.0.2.1", ""])
def test_any_other_host_is_refused_with_the_fix(url, host):
    for path in ("/", "/api/state", "/metrics", "/healthz"):
        answer = fetch(url, path, Host=host)
        assert (answer.status, b"web.hosts" in answer.body) == (403, True)


def test_a_host_with_a_port_is_refused_in_the_station_file():
    with pytest.raises(InputError, match=r"web\.hosts.*no port"):
        station(DRIVE, web={"hosts": ["east:8080"]})


@pytest.mark.parametrize("method", ["POST", "PUT", "DELETE", "PATCH"])
def test_it_is_read_only(url, method):
    answer = fetch(url, "/api/state", method)
    assert (answer.status, answer.headers["Allow"]) == (405, "GET, HEAD")


def test_only_its_own_files_are_served(url):
    assert fetch(url, "/static/main.js?v=2").headers["Content-Type"].startswith("text/javascript")
    for path in ("/static/../page.py", "/static/", "/page/history/2", "/history.sqlite"):
        assert fetch(url, path).status == 404
    whole, bare = fetch(url), fetch(url, method="HEAD")
    assert (bare.body, int(bare.headers["Content-Length"])) == (b"", len(whole.body))


@pytest.mark.parametrize(
    ("sent", "status"),
    [
        (b"\x16\x03\x01 hello\r\n\r\n", b"400"),
        (b"GET / HTTP/1.1\r\n\r\n", b"400"),
        (b"GET / HTTP/1.1\r\nHost: localhost\r\nX: " + b"x" * server.MOST_REQUEST_BYTES, b"431"),
        (b"POST / HTTP/1.1\r\nHost: localhost\r\nContent-Length: 999999999\r\n\r\n", b"405"),
        (b"GET /healthz HTTP/1.0\r\nHost: localhost\r\n\r\n", b"200"),
    ],
    ids=["no http", "no host", "too long", "a body to come", "old"],
)
def test_such_requests_are_answered_and_closed(url, sent, status):
    with connected(url) as client:
        client.sendall(sent)
        assert until_closed(client).split()[1] == status


def test_requests_in_a_row_are_each_answered(url):
    request = b"GET /healthz HTTP/1.1\r\nHost: localhost\r\n%b\r\n"
    with connected(url) as client:
        client.sendall(request % b"" * 4 + request % b"Connection: close\r\n")
        assert until_closed(client).count(b"200 OK") == 5


def test_a_request_that_never_ends_is_dropped(url, monkeypatch):
    monkeypatch.setattr(server, "PATIENCE", 0.2)
    with connected(url) as client:
        client.sendall(b"GET / HTTP/1.1\r\n")
        assert until_closed(client) == b""


def test_idle_clients_give_way_to_the_operator(url, monkeypatch):
    monkeypatch.setattr(server, "PATIENCE", 600)
    threads = threading.active_count()
    with ExitStack() as stack:
        idle = [stack.enter_context(connected(url)) for _ in range(server.MOST_CONNECTIONS)]
        assert fetch(url, "/api/state").status == 200
        assert until_closed(idle[0]) == b""
        assert threading.active_count() <= threads


def test_a_port_that_is_taken_is_tried_until_it_is_free(tmp_path, monkeypatch):
    monkeypatch.setattr("controller.page.paced_server.RETRY_AFTER", 0.05)
    taken = socket.create_server(("127.0.0.1", 0))
    with taken, served(ONE, tmp_path, f"127.0.0.1:{taken.getsockname()[1]}") as page:
        assert page.server.url is None
        taken.close()
        assert fetch(wait_for(lambda: page.server.url, 60)).status == 200


def test_work_without_end_gets_its_share_of_the_time(monkeypatch):
    clock = SimpleNamespace(wall=0.0, used=0.0)
    monkeypatch.setattr(
        pace, "time", SimpleNamespace(monotonic=lambda: clock.wall, thread_time=lambda: clock.used)
    )

    def wait(seconds):
        clock.wall += seconds

    paced = pace.Pace(0.1, SimpleNamespace(wait=wait))
    wait(3600)  # an idle hour earns no more than the burst
    for _ in range(5000):
        clock.wall, clock.used = clock.wall + 0.002, clock.used + 0.002
        paced.rest()
    assert clock.used / (clock.wall - 3600) == pytest.approx(0.1, 0.01)
