"""One session with one server. Its event loop runs only inside a call, so it sends nothing unasked.

asyncua's `connect` would add tasks that probe the server and reconnect by themselves. Here the poller does
both, and a write can never reach a connection other than the one that was read.
"""

import asyncio
import logging
import socket
import struct
import time
from collections.abc import Coroutine, Sequence
from contextlib import suppress
from typing import Any, TypeVar

from asyncua import Client, ua
from asyncua.crypto import security_policies
from asyncua.ua.uaerrors import UaStatusCodeError
from cryptography import x509

from controller.field.link import LinkError, hung_up, silent, unreachable
from controller.field.opcua.credentials import Credentials
from controller.field.opcua.status import SESSION_ENDED, is_good, name_of, turned_away
from controller.station.schema.links import DeviceSpec

Result = TypeVar("Result")

_POLICIES = (  # the strongest first. Those with SHA-1 are left out
    security_policies.SecurityPolicyAes256Sha256RsaPss,
    security_policies.SecurityPolicyBasic256Sha256,
    security_policies.SecurityPolicyAes128Sha256RsaOaep,
)
_MODES = {
    "none": ua.MessageSecurityMode.None_,
    "sign": ua.MessageSecurityMode.Sign,
    "sign-and-encrypt": ua.MessageSecurityMode.SignAndEncrypt,
}
_LOGIN_TIME = 10.0  # for each step: a small CPU takes seconds over RSA
_LARGEST_MESSAGE = 4 * 2**20
_GOODBYE = 0.3
_LIMITS = (
    ua.ObjectIds.Server_ServerCapabilities_OperationLimits_MaxNodesPerRead,
    ua.ObjectIds.Server_ServerCapabilities_OperationLimits_MaxNodesPerWrite,
)
logging.getLogger("asyncua").setLevel(logging.CRITICAL + 1)  # every failure also comes as an exception


class TurnedAwayError(LinkError):
    """One side will not have the other, and trying again at once would not change that."""


def asking(node: ua.NodeId, attribute: ua.AttributeIds = ua.AttributeIds.Value) -> ua.ReadValueId:
    return ua.ReadValueId(NodeId=node, AttributeId=attribute)


class Session:
    def __init__(self, device: DeviceSpec, credentials: Credentials | None, cycle: float) -> None:
        self._device, self._credentials = device, credentials
        self._loop = asyncio.new_event_loop()
        host = f"[{device.host}]" if ":" in device.host else device.host
        url = f"opc.tcp://{host}:{device.tcp_port}{device.path}"
        client = self._client = Client(url, max(_LOGIN_TIME, device.timeout))
        client.name = client.description = "Pumpwright"
        client.product_uri = "urn:pumpwright"
        client.application_uri = credentials.uri if credentials else client.product_uri
        client.max_messagesize = _LARGEST_MESSAGE
        # A PLC has few sessions, and keeps one whose connection broke for this long.
        client.session_timeout = round(1000 * max(10, 3 * cycle))
        self._namespaces: list[str] = []
        self._most_read = self._most_written = 1000
        self._renew_at = 0.0

    def run(self, work: Coroutine[Any, Any, Result], timeout: float) -> Result:
        place = self._device.place
        try:
            return self._loop.run_until_complete(asyncio.wait_for(work, timeout))
        except LinkError:
            raise
        except TimeoutError:
            raise silent(place, timeout) from None
        except UaStatusCodeError as error:
            if (name := name_of(error.code)) in SESSION_ENDED:
                raise hung_up(place) from None
            raise TurnedAwayError(f"{place} {turned_away(name)}") from None
        except OSError:
            raise hung_up(place) from None
        except Exception as error:  # noqa: BLE001 - the decoder raises whatever a bad reply runs it into
            fix = "Check that this port is an OPC UA server's."
            raise LinkError(
                f"{place} gave an answer that cannot be used ({type(error).__name__}). {fix}"
            ) from None

    def open(self) -> None:
        self.run(self._open(), 4 * _LOGIN_TIME)

    async def _open(self) -> None:
        client, credentials = self._client, self._credentials
        await self._open_channel()
        endpoints = await client.get_endpoints()
        endpoint = self._chosen(endpoints)
        if credentials:
            await client.disconnect_sessionless()
            self._secure(endpoint, credentials)
            try:
                await self._open_channel()
            except ConnectionError:
                raise TurnedAwayError(
                    f"{self._device.place} {turned_away('BadSecurityChecksFailed')}"
                ) from None
        await client.create_session()  # in which the server proves that it holds its certificate's key
        await client.activate_session(self._device.username, credentials.password if credentials else None)
        wanted = (ua.ObjectIds.Server_NamespaceArray, *_LIMITS)
        found = await self.read([asking(ua.NodeId(ua.Int32(number))) for number in wanted])
        spaces, read, written = (
            each.Value.Value if each.Value and is_good(each.StatusCode) else None for each in found
        )
        self._namespaces = list(spaces or ())
        self._most_read, self._most_written = read or self._most_read, written or self._most_written

    async def _open_channel(self) -> None:
        try:
            await asyncio.wait_for(self._client.connect_socket(), max(self._device.timeout, 2))
        except (OSError, UnicodeError) as error:
            raise unreachable(self._device.place, error) from None
        try:
            await self._client.send_hello()
        except OSError:
            fix = "Check that this port is an OPC UA server's, and that it has a connection to spare."
            raise LinkError(f"{self._device.place} does not answer an OPC UA greeting. {fix}") from None
        await self._renew(again=False)

    async def _renew(self, again: bool) -> None:
        await self._client.open_secure_channel(renew=again)
        self._renew_at = time.monotonic() + self._client.secure_channel_timeout / 1000 / 2

    async def keep_keys_fresh(self) -> None:
        if time.monotonic() >= self._renew_at:
            await self._renew(again=True)

    def _chosen(self, endpoints: list[ua.EndpointDescription]) -> ua.EndpointDescription:
        """Never one with less security than the file asks for."""
        security = self._device.protection
        policies = _POLICIES if self._credentials else (security_policies.SecurityPolicyNone,)
        for policy in policies:
            for endpoint in endpoints:
                if (endpoint.SecurityPolicyUri, endpoint.SecurityMode) == (policy.URI, _MODES[security]):
                    return endpoint
        names = {mode: name for name, mode in _MODES.items()}
        offered = {
            f"{names.get(e.SecurityMode)} with {str(e.SecurityPolicyUri).rpartition('#')[2][:40]}"
            for e in endpoints
        }
        fix = (
            "Enable Basic256Sha256 for it on the PLC"
            if self._credentials
            else "Add cert_file, key_file and trust"
        )
        others = ", ".join(sorted(offered)[:9])
        raise TurnedAwayError(
            f"{self._device.place} does not offer security: {security}, only {others}. {fix}."
        )

    def _secure(self, endpoint: ua.EndpointDescription, credentials: Credentials) -> None:
        chain = endpoint.ServerCertificate or b""
        server = x509.load_der_x509_certificate(chain[: 4 + int.from_bytes(chain[2:4])])
        if cause := credentials.distrust(server, self._device.host):
            raise TurnedAwayError(f"{self._device.place}: {cause}")
        policy = next(each for each in _POLICIES if endpoint.SecurityPolicyUri == each.URI)
        secured: Any = policy(server, credentials.certificate, credentials.key, endpoint.SecurityMode)
        self._client.security_policy = secured
        self._client.uaclient.set_security(secured)

    def node(self, text: str) -> ua.NodeId | None:
        """None if the server lacks its namespace, whose index may differ from one session to the next."""
        space, _, name = text.partition(";")
        kind, _, given = space.partition("=")
        if kind == "nsu" and given not in self._namespaces:
            return None
        index = ua.Int16(self._namespaces.index(given) if kind == "nsu" else int(given))
        if name.startswith("s="):  # which may hold a semicolon
            return ua.NodeId(ua.String(name[2:]), index)
        return ua.NodeId.from_string(f"ns={index};{name}")

    async def children(self, node: ua.NodeId) -> dict[str, ua.NodeId]:
        """By their names in lower case."""
        found = await self._client.get_node(node).get_children_descriptions()
        return {
            str(each.BrowseName.Name).strip('"').lower(): ua.NodeId(
                each.NodeId.Identifier, each.NodeId.NamespaceIndex
            )
            for each in found or ()
        }

    async def read(self, wanted: Sequence[ua.ReadValueId]) -> list[ua.DataValue]:
        values: list[ua.DataValue] = []
        for start in range(0, len(wanted), self._most_read):
            part = list(wanted[start : start + self._most_read])
            request = ua.ReadParameters(TimestampsToReturn=ua.TimestampsToReturn.Neither, NodesToRead=part)
            values += _one_each(await self._client.uaclient.read(request), part)
        return values

    async def write(self, wanted: Sequence[tuple[ua.NodeId, ua.Variant]]) -> ua.StatusCode | None:
        """The first refusal. An S7 takes a bare value only, with no status or time."""
        for start in range(0, len(wanted), self._most_written):
            part = [
                ua.WriteValue(node, ua.AttributeIds.Value, Value=ua.DataValue(value, None))
                for node, value in wanted[start : start + self._most_written]
            ]
            results = _one_each(await self._client.uaclient.write(ua.WriteParameters(part)), part)
            if refused := [result for result in results if not is_good(result)]:
                return refused[0]
        return None

    def close(self, abort: bool) -> None:
        if not abort:
            with suppress(LinkError):
                self.run(self._client.disconnect(), _GOODBYE)
        protocol = self._client.uaclient.protocol
        if protocol and protocol.transport:  # reset, so that TCP cannot deliver a command late
            with suppress(OSError):
                link = protocol.transport.get_extra_info("socket")
                link.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
            protocol.transport.abort()
        self._loop.run_until_complete(asyncio.sleep(0))
        self._loop.close()


def _one_each(results: list[Result], asked: Sequence[object]) -> list[Result]:
    if len(results) != len(asked):
        raise ValueError
    return results
