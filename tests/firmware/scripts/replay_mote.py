"""Feeds one mote the frames that it heard in an emulation, then reports its fullest queue."""

import gc
import json
import sys

from roamsink_fw.core.config import MoteConfig
from roamsink_fw.core.rng import Rng
from roamsink_fw.core.stack import Mote
from roamsink_fw.core.trace import Trace


class Board:
    sent = 0

    def load(self):
        return {}

    def save(self, values):
        pass

    def airtime_us(self, size):
        return 32 * size

    def busy(self):
        return answers.pop(0) == "1"

    def send(self, frame):
        self.sent += 1


with open(sys.argv[1], "rb") as file:
    board = Board()
    config = MoteConfig(json.loads(file.readline()))
    rng = Rng(file.readline().strip())
    mote = Mote(config, board, rng, board, Trace(len), bytes)
    fullest = most_bytes = 0
    for line in file:
        call, now_us, size, busy = line.decode().split()
        answers = list(busy[1:])
        if call == "on_frame":
            mote.on_frame(int(now_us), file.read(int(size)))
        else:
            getattr(mote, call)(int(now_us))
        if len(mote.forwarder.queue) > fullest:
            fullest = len(mote.forwarder.queue)
            gc.collect()
            most_bytes = gc.mem_alloc()
print(json.dumps({"sent": board.sent, "fullest": fullest, "heap_bytes": most_bytes}))
