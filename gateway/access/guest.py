"""One client's connection to the embedded broker."""

import asyncio
from collections.abc import Callable

from amqtt.adapters import StreamWriterAdapter
from amqtt.mqtt.connect import ConnectPacket

from ems_core.wire.codec import MAX_MESSAGE_BYTES
from gateway.access.enrolment import GATEWAY_USER
from gateway.access.packets import PUBACK, SUBACK, SUBSCRIBE, Publication, kind_of, read_packet
from gateway.access.rights import Rights
from gateway.post.allowance import Allowance

MAX_PACKET_BYTES = 2 * MAX_MESSAGE_BYTES
"""Above the limit on a message, so that one a little too large is refused and not cut off."""

_FREE_PER_CALL = 8
_UNREAD_BYTES = 16 * 1024 * 1024
_SUBSCRIBE_S = 30.0


class Guest(StreamWriterAdapter):  # type: ignore[misc]
    """The stream that amqtt reads and writes, within the limits of size, rate and silence.

    Ordinary messages go straight to `on_publication`, since amqtt spends several tasks on each.
    """

    def __init__(
        self,
        connect: ConnectPacket,
        reader: asyncio.StreamReader,
        writer: asyncio.StreamWriter,
        rights: Rights,
        on_publication: Callable[[str, Publication], None],
    ) -> None:
        super().__init__(writer)
        self.name: str = connect.username or ""
        self.password: str = connect.password or ""
        if not rights.unbound(self.name):
            connect.client_id = self.name  # or one participant could throw another off
        self.client_id: str = connect.client_id
        # In an open market a gateway has no password to be known by.
        self._is_gateway = self.name == GATEWAY_USER or self.client_id.startswith(GATEWAY_USER)
        self.gone = asyncio.Event()
        self._silence_s = 1.5 * connect.keep_alive or None
        connect.keep_alive = 0  # amqtt's own timer ends nothing, and can split a packet
        connect.clean_session_flag = True
        self._packet = memoryview(connect.to_bytes())
        self._reader = reader
        self._rights = rights
        self._on_publication = on_publication
        self._subscribed = asyncio.Event()
        self._subscribed.set()
        self._allowance = Allowance(rights.calls, scale=4)
        self._calls, self._free = rights.calls, 0
        self._passed = self._acknowledged = 0

    def cut(self) -> None:
        self._writer.transport.abort()

    def pass_on(self, publication: Publication, qos: int) -> None:
        """Every session is clean, so nothing is ever sent twice, and no answer need be awaited."""
        if qos:
            publication = publication._replace(number=(1 + self._passed % 0xFFFF).to_bytes(2))
            self._passed += 1
        self.write(publication.packet())

    def write(self, data: bytes) -> None:
        if kind_of(data) == SUBACK:
            self._subscribed.set()
        if self._writer.transport.get_write_buffer_size() > _UNREAD_BYTES and not self._is_gateway:
            self.cut()
        if not self._writer.is_closing():
            self._writer.write(data)

    async def drain(self) -> None:
        """Never wait: amqtt would keep every later message in memory for one that does not read."""

    async def close(self) -> None:
        self._writer.close()

    async def read(self, n: int) -> bytes:
        if n and not self._packet:
            try:
                self._packet = memoryview(await self._next_packet())
            except (OSError, EOFError):
                self.cut()
                return b""
        part, self._packet = self._packet[:n], self._packet[n:]
        return bytes(part)

    async def _next_packet(self) -> bytearray:
        """The next one that is for amqtt."""
        if not self._subscribed.is_set():  # or a message could be answered before it is in force
            await asyncio.wait_for(self._subscribed.wait(), _SUBSCRIBE_S)
        while True:
            packet = await self._admitted()
            publication = Publication.of(packet)
            if publication is None:
                if kind_of(packet) == SUBSCRIBE:
                    self._subscribed.clear()
                return packet
            self._on_publication(self.name, publication)
            if publication.number:
                self.write(publication.acknowledgement())

    async def _admitted(self) -> bytearray:
        while True:
            async with asyncio.timeout(self._silence_s):
                packet = await read_packet(self._reader, MAX_PACKET_BYTES)
            if kind_of(packet) != PUBACK or self._acknowledged == self._passed:
                break
            self._acknowledged += 1
        if not self._is_gateway:
            await self._pace(len(packet))
        return packet

    async def _pace(self, size: int) -> None:
        """Read a noisy client slowly, so that its backlog stays in its own socket."""
        if self._calls != self._rights.calls:
            self._calls, self._free = self._rights.calls, _FREE_PER_CALL
        if self._free:
            self._free -= 1
            return
        while not self._allowance.spend(size, self._rights.calls):
            if self._writer.is_closing():
                raise ConnectionResetError
            await asyncio.sleep(0.05)
        await asyncio.sleep(0)
