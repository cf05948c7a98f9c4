"""Unsigned integers at seven bits a byte, low bits first, so that a meter report is short."""


def encode(values: "list[int]") -> bytes:
    data = bytearray()
    for value in values:
        while value > 0x7F:
            data.append(value & 0x7F | 0x80)
            value >>= 7
        data.append(value)
    return bytes(data)


def decode(data: bytes) -> "list[int]":
    """The whole integers in `data`."""
    values = []
    value = shift = 0
    for byte in data:
        value |= (byte & 0x7F) << shift
        shift += 7
        if byte < 0x80:
            values.append(value)
            value = shift = 0
    return values
