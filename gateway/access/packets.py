"""The few MQTT 3.1.1 packets that the embedded broker reads and writes without amqtt."""

import asyncio
from typing import NamedTuple

_PUBLISH, PUBACK, SUBSCRIBE, SUBACK = 3, 4, 8, 9


class Publication(NamedTuple):
    """`number` is the two bytes that an acknowledgement repeats, or empty at QoS 0."""

    topic: str
    payload: bytes | memoryview
    number: bytes = b""
    retained: bool = False

    @classmethod
    def of(cls, packet: bytearray) -> "Publication | None":
        """None unless it is a PUBLISH at QoS 0 or 1. An unsound one ends the connection."""
        qos = packet[0] >> 1 & 3
        if kind_of(packet) != _PUBLISH or qos > 1:
            return None
        start = 3 + next(place for place in range(1, 5) if packet[place] < 0x80)
        end = start + int.from_bytes(packet[start - 2 : start])
        try:
            topic = packet[start:end].decode()
        except UnicodeError:
            topic = ""
        if end + 2 * qos > len(packet) or topic[:1] in "$" or "+" in topic or "#" in topic:
            raise ConnectionAbortedError("a message without a sound topic")
        number, payload = packet[end : end + 2 * qos], memoryview(packet)[end + 2 * qos :]
        return cls(topic, payload, bytes(number), bool(packet[0] & 1))

    def packet(self) -> bytes:
        name = self.topic.encode()
        head = len(name).to_bytes(2) + name + self.number
        first = bytes([_PUBLISH << 4 | bool(self.number) << 1 | self.retained])
        return b"".join((first, _length_of(len(head) + len(self.payload)), head, self.payload))

    def acknowledgement(self) -> bytes:
        return bytes([PUBACK << 4, 2]) + self.number


def kind_of(packet: bytes | bytearray) -> int:
    return packet[0] >> 4


async def read_packet(reader: asyncio.StreamReader, limit: int) -> bytearray:
    """One whole packet. One that is too long is refused on its header alone."""
    packet = bytearray(await reader.readexactly(2))
    while packet[-1] & 0x80 and len(packet) < 5:
        packet += await reader.readexactly(1)
    length = sum((byte & 0x7F) << 7 * place for place, byte in enumerate(packet[1:]))
    if length > limit or packet[-1] & 0x80:
        raise ConnectionAbortedError(f"a packet of {length} bytes")
    packet += await reader.readexactly(length)
    return packet


def _length_of(size: int) -> bytes:
    """Seven bits a byte, the lowest first."""
    return bytes([size]) if size < 0x80 else bytes([size & 0x7F | 0x80]) + _length_of(size >> 7)
