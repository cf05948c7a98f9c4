"""Feeds the TR1000's decoder a minute of noise and then a frame, under MicroPython."""

import gc
import json
import random

from roamsink_fw.board.radios import ask


def main():
    decoder = ask.Decoder()
    random.seed(1)
    gc.disable()
    before_bytes = gc.mem_alloc()
    for _ in range(60 * 450):
        decoder.feed(random.getrandbits(8))
        decoder.carrier()
    allocated_bytes = gc.mem_alloc() - before_bytes

    bits = [word >> place & 1 for word in ask.encode(bytes(range(14))) for place in range(12)]
    for at in range(0, len(bits), 8):
        decoder.feed(sum(bit << 7 - place for place, bit in enumerate(bits[at : at + 8])))
    frames = [frame.hex() for frame in decoder.frames]
    print(json.dumps({"allocated_bytes": allocated_bytes, "frames": frames}))


main()
