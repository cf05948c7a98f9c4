"""Virtual time: things to do, in order. Runs under MicroPython and CPython."""

from heapq import heappop, heappush

TICKS_PERIOD = 1 << 30


def ticks_add(ticks, delta):
    return (ticks + delta) % TICKS_PERIOD


def ticks_diff(later, earlier):
    return (later - earlier + TICKS_PERIOD // 2) % TICKS_PERIOD - TICKS_PERIOD // 2


class Timeline:
    def __init__(self, now_us=0):
        self.now_us = now_us
        self.events = []
        self._count = 0

    def at(self, time_us, action):
        self._count += 1
        heappush(self.events, (time_us, self._count, action))

    def run(self, duration_us):
        end_us = self.now_us + duration_us
        while self.events and self.events[0][0] <= end_us:
            self.now_us, _, action = heappop(self.events)
            action()
        self.now_us = max(self.now_us, end_us)
