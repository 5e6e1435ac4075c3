"""A read-only HTTP server in one thread, whose time, memory and sockets are bounded whatever clients do."""

import asyncio
import re
import socket
from collections.abc import Awaitable, Callable, Iterable, Sequence
from http import HTTPStatus
from typing import NamedTuple

import h11
import structlog

from controller.page.paced_server import PacedServer

MOST_CONNECTIONS = 64
MOST_REQUEST_BYTES = 16_384
PATIENCE = 10.0  # for a whole request and its answer
_GUARDS = (
    ("Cache-Control", "no-store"),
    ("Content-Security-Policy", "default-src 'self'; base-uri 'none'; form-action 'none'"),
    ("X-Content-Type-Options", "nosniff"),
)
log = structlog.get_logger()


class Reply(NamedTuple):
    body: bytes
    kind: str = "application/json"
    status: int = HTTPStatus.OK


def refusal(status: int, text: str) -> Reply:
    return Reply(f"{text}\n".encode(), "text/plain; charset=utf-8", status)


def _host_of(authority: str) -> str:
    """Without its port, which a tunnel or proxy may change."""
    return re.sub(r":\d*$", "", authority).strip("[]").rstrip(".").lower()


def _listening(listen: str) -> socket.socket:
    place = socket.getaddrinfo(_host_of(listen), listen.rpartition(":")[2], type=socket.SOCK_STREAM)
    family, _, _, _, address = min(place)  # IPv4, where a name has both
    return socket.create_server(address, family=family, backlog=MOST_CONNECTIONS)


class Server(PacedServer):
    """Serves at the first of `listen` that is free. `answer` and `tick` count against its share."""

    def __init__(
        self,
        listen: Sequence[str],
        hosts: Iterable[str],
        answer: Callable[[str], Awaitable[Reply]],
        tick: Callable[[], None],
    ) -> None:
        self._listen, self._answer = listen, answer
        self._hosts = {"localhost", *map(_host_of, listen), *(host.lower() for host in hosts)}
        self._clients: dict[asyncio.StreamWriter, None] = {}  # the longest without an answer first
        self.url: str | None = None
        super().__init__("page", tick, MOST_REQUEST_BYTES, MOST_CONNECTIONS)

    def _bind(self) -> socket.socket | None:
        for listen in self._listen:
            try:
                listener = _listening(listen)
            except (OSError, UnicodeError) as error:
                cause = getattr(error, "strerror", error)
                continue
            self.url = f"http://{listen.rpartition(':')[0]}:{listener.getsockname()[1]}/"
            log.info("page_served", url=self.url)
            return listener
        if not self.tried.is_set():
            action = "Free the port, or change web.listen. Control goes on, and the page keeps trying."
            log.warning("page_not_served", listen=listen, cause=str(cause), action=action)
        return None

    async def _attend(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        if len(self._clients) >= MOST_CONNECTIONS:
            # Refusing the newcomer would let idle clients lock the operator out.
            self._drop(next(iter(self._clients)))
        self._clients[writer] = None
        writer.transport.set_write_buffer_limits(0)
        connection = h11.Connection(h11.SERVER, MOST_REQUEST_BYTES)
        try:
            while True:
                async with asyncio.timeout(PATIENCE):
                    await self._exchange(connection, reader, writer)
                connection.start_next_cycle()
                self._clients[writer] = self._clients.pop(writer)
                await asyncio.sleep(0)  # requests sent in a row take turns with other clients'
        except (OSError, h11.ProtocolError, KeyError, asyncio.CancelledError):
            pass  # the client has gone, was too slow or was dropped
        finally:
            self._drop(writer)

    def _drop(self, writer: asyncio.StreamWriter) -> None:
        self._clients.pop(writer, None)
        writer.transport.abort()

    async def _request(self, connection: h11.Connection, reader: asyncio.StreamReader) -> h11.Request:
        self._pace.rest()
        while (event := connection.next_event()) is h11.NEED_DATA:
            connection.receive_data(await reader.read(4096))
            self._pace.rest()
        if not isinstance(event, h11.Request):
            raise ConnectionError
        connection.next_event()  # its end, unless it has a body; then the connection closes after the answer
        return event

    async def _exchange(
        self, connection: h11.Connection, reader: asyncio.StreamReader, writer: asyncio.StreamWriter
    ) -> None:
        try:
            request = await self._request(connection, reader)
        except h11.RemoteProtocolError as error:
            reply, bare = refusal(error.error_status_hint, "This is not a request that can be read."), False
        else:
            reply = await self._reply(request, writer.get_extra_info("sockname")[0])
            bare = request.method == b"HEAD"
        headers = [("Content-Type", reply.kind), ("Content-Length", str(len(reply.body))), *_GUARDS]
        if reply.status == HTTPStatus.METHOD_NOT_ALLOWED:
            headers.append(("Allow", "GET, HEAD"))
        if connection.their_state is not h11.DONE:
            headers.append(("Connection", "close"))
        head = h11.Response(status_code=reply.status, headers=headers, reason=HTTPStatus(reply.status).phrase)
        events = (head, h11.Data(b"" if bare else reply.body), h11.EndOfMessage())
        writer.write(b"".join(connection.send(event) or b"" for event in events))
        await writer.drain()

    async def _reply(self, request: h11.Request, own_address: str) -> Reply:
        # Another site's script can point its own name at this address, but cannot hide that name.
        host = _host_of(dict(request.headers).get(b"host", b"").decode("latin-1"))
        if host not in self._hosts and host != own_address:
            fix = "Use its address, or add the name to web.hosts in the station file."
            return refusal(HTTPStatus.FORBIDDEN, f"The page is not served under this host name. {fix}")
        if request.method not in (b"GET", b"HEAD"):
            return refusal(HTTPStatus.METHOD_NOT_ALLOWED, "The page is read-only.")
        try:
            return await self._answer(request.target.decode("latin-1"))
        except Exception:
            log.exception("page_failed")
            return refusal(HTTPStatus.INTERNAL_SERVER_ERROR, "The page has failed. The log says why.")
