"""The main loops: hand the core each event, and sleep until it next needs the CPU."""

from ..core import trace
from ..core.timing import NEVER
from .clock import Clock

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable

    from ..core.mote import Mote
    from ..core.node import Node
    from ..core.sink import Sink
    from .console import Console
    from .driver import Driver
    from .pace import Pace


class Loop:
    def __init__(
        self, driver: "Driver", pace: "Pace", console: "Console", feed: "Callable[[], None]"
    ) -> None:
        self._driver = driver
        self._pace = pace
        self._console = console
        self._feed = feed
        self._clock = Clock(pace.ticks_us)
        self._wake_us = 0

    def _step(self, node: "Node") -> bool:
        """Handle one event of the radio or the timer. False if there was none."""
        self._feed()
        driver = self._driver
        if driver.sent():
            self._wake_us = node.on_sent(self._clock.now_us())
            return True
        frame = driver.receive()
        now_us = self._clock.now_us()
        if frame is not None:
            self._wake_us = node.on_frame(now_us, frame)
        elif self._wake_us <= now_us:
            self._wake_us = node.on_timer(now_us)
        else:
            return False
        return True

    def _sleep(self) -> None:
        self._pace.sleep(max(0, self._wake_us - self._clock.now_us()), self._console)

    def run_mote(self, mote: "Mote", virtual_battery: bool) -> None:
        while True:
            if self._step(mote):
                continue
            if virtual_battery and not mote.link.acking and not mote.residual_uj():
                break
            self._console.read_line()
            self._sleep()
        now_us = self._clock.now_us()
        mote.log_meter(now_us)
        mote.trace.write(now_us, trace.EMPTY)
        self._play_dead()

    def _play_dead(self) -> None:
        self._wake_us = NEVER
        while True:
            self._feed()
            self._driver.sent()
            self._driver.receive()
            self._console.read_line()
            self._sleep()

    def run_sink(self, sink: "Sink") -> None:
        while True:
            if self._step(sink):
                continue
            line = self._console.read_line()
            if line is None:
                self._sleep()
            else:
                self._obey(sink, trace.unseal(line) or [])

    def _obey(self, sink: "Sink", words: "list[bytes]") -> None:
        """`moving <departure>` and `at <departure> <site>`, from whoever moves the sink."""
        numbers = [int(word) for word in words[1:] if word.isdigit()]
        if words[:1] == [b"moving"] and len(numbers) == 1:
            sink.on_moving(numbers[0])
        elif words[:1] == [b"at"] and len(numbers) == 2:
            self._wake_us = sink.on_arrived(self._clock.now_us(), numbers[0], numbers[1])
