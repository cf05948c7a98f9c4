"""The DC-balanced framing that RadioHead calls RH_ASK, which rtl_433 can read.

A preamble and two start symbols open a message: a count, the frame, and a CRC-16/X-25. Each nibble,
high first, travels as a 6-bit symbol with three ones, least significant bit first. A frame's first
four bytes fall where RH_ASK has its to, from, id and flags fields.
"""

from array import array

MIN_FRAME_BYTES = 4
MAX_FRAME_BYTES = 252
QUEUE_FRAMES = 16

_SYMBOLS = b"\x0d\x0e\x13\x15\x16\x19\x1a\x1c\x23\x25\x26\x29\x2a\x2c\x32\x34"
_OPENING = b"\x2a\x2a\x2a\x2a\x2a\x2a\x38\x2c"
_OVERHEAD_BYTES = 3
_INVALID = 0xFF
# The CRC of any message followed by its own CRC.
_CRC_RESIDUE = 0x0F47


def _crc_of_byte(crc: int) -> int:
    for _ in range(8):
        crc = crc >> 1 ^ (0x8408 if crc & 1 else 0)
    return crc


def _as_heard(symbols: bytes) -> int:
    """The symbols' bits as the receiver holds them, with the newest lowest."""
    bits = 0
    for symbol in symbols:
        for place in range(6):
            bits = bits << 1 | symbol >> place & 1
    return bits


_CRC_TABLE = array("H", [_crc_of_byte(byte) for byte in range(256)])
_HEARD = [_as_heard(bytes([symbol])) for symbol in _SYMBOLS]
_NIBBLE = bytes([_HEARD.index(bits) if bits in _HEARD else _INVALID for bits in range(64)])
_START = _as_heard(_OPENING[-3:])
# If those 18 bits end inside the newest byte, the ten bits before that byte say where.
_BITS_AFTER_START = {_START >> 8 - after & 0x3FF: after for after in range(8)}


def _crc(message: "bytes | bytearray") -> int:
    crc, table = 0xFFFF, _CRC_TABLE
    for byte in message:
        crc = crc >> 8 ^ table[(crc ^ byte) & 0xFF]
    return crc ^ 0xFFFF


def encode(frame: bytes) -> "list[int]":
    """Everything to send, as 12-bit words of two symbols that go out lowest bit first."""
    if not MIN_FRAME_BYTES <= len(frame) <= MAX_FRAME_BYTES:
        raise ValueError("a TR1000 frame has 4 to 252 bytes, not %d" % len(frame))
    message = bytes([len(frame) + _OVERHEAD_BYTES]) + frame
    message += _crc(message).to_bytes(2, "little")
    opening = [_OPENING[at] | _OPENING[at + 1] << 6 for at in range(0, len(_OPENING), 2)]
    return opening + [_SYMBOLS[byte >> 4] | _SYMBOLS[byte & 0x0F] << 6 for byte in message]


class Decoder:
    """Finds frames in an endless stream of bits. Noise costs one look-up a byte and no memory."""

    def __init__(self) -> None:
        self.frames: list[bytes] = []
        self._message = bytearray(MAX_FRAME_BYTES + _OVERHEAD_BYTES)
        self._filled_bytes = 0
        # The last 30 bits: as many as a board's integers hold without allocating.
        self._history = 0
        # How many of them a message has yet to use, or -1 between messages.
        self._unread_bits = -1

    def reset(self) -> None:
        """Note a gap in the stream."""
        self._history = 0
        self._unread_bits = -1

    def feed(self, byte: int) -> None:
        """Take the next eight bits, oldest highest."""
        history = self._history = (self._history & 0x3FFFFF) << 8 | byte
        if self._unread_bits >= 0:
            self._unread_bits += 8
            if self._unread_bits >= 12:
                self._read_byte()
        if self._unread_bits < 0:
            after = _BITS_AFTER_START.get(history >> 8 & 0x3FF)
            if after is not None and history >> after & 0x3FFFF == _START:
                self._unread_bits = after
                self._filled_bytes = 0

    def feed_all(self, data: bytearray, at: int, end: int) -> None:
        """As `feed` for each of those bytes, but several times as fast over noise."""
        while at < end:
            if self._unread_bits < 0:
                at = self._pass_noise(data, at, end - 1)
            self.feed(data[at])
            at += 1

    def _pass_noise(self, data: bytearray, at: int, last: int) -> int:
        """Returns the place of the first byte in which a message may start, or else `last`."""
        history = self._history
        while at < last and history & 0x3FF not in _BITS_AFTER_START:
            history = (history & 0x3FFFFF) << 8 | data[at]
            at += 1
        self._history = history
        return at

    def missing_bits(self) -> int:
        """How many more bits must be fed, at the least, to end the message; 0 between messages."""
        if self._unread_bits < 0:
            return 0
        count = self._message[0] if self._filled_bytes else MIN_FRAME_BYTES + _OVERHEAD_BYTES
        return 12 * (count - self._filled_bytes) - self._unread_bits

    def _read_byte(self) -> None:
        self._unread_bits -= 12
        bits = self._history >> self._unread_bits
        high, low = _NIBBLE[bits >> 6 & 0x3F], _NIBBLE[bits & 0x3F]
        message = self._message
        message[self._filled_bytes] = (high << 4 | low) & 0xFF
        self._filled_bytes += 1
        count = message[0]
        if high | low == _INVALID or count < MIN_FRAME_BYTES + _OVERHEAD_BYTES:
            self._unread_bits = -1
        elif self._filled_bytes == count:
            # Its last symbols would otherwise pass for a carrier.
            self.reset()
            if _crc(message[:count]) == _CRC_RESIDUE and len(self.frames) < QUEUE_FRAMES:
                self.frames.append(bytes(message[1 : count - 2]))

    def carrier(self) -> bool:
        """Whether a message is under way, or the last four symbols are valid at some alignment."""
        if self._unread_bits >= 0:
            return True
        for after in range(6):
            bits = self._history >> after
            newer = _NIBBLE[bits & 0x3F] | _NIBBLE[bits >> 6 & 0x3F]
            if newer | _NIBBLE[bits >> 12 & 0x3F] | _NIBBLE[bits >> 18 & 0x3F] != _INVALID:
                return True
        return False
