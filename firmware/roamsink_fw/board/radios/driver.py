"""The one interface between the main loop and a radio.

Each driver module has `open_radio(options)`, which takes the `radio` object of the board's
provisioning and returns a `Driver` that is already listening.
"""


class Driver:
    """A half-duplex radio that listens whenever it is not sending. No method blocks for long."""

    def airtime_us(self, frame_bytes: int) -> int:
        """How long a frame of that length occupies the air, with the radio's own framing."""
        raise NotImplementedError

    def busy(self) -> bool:
        """Whether a new frame should wait. ACKs are sent without asking."""
        raise NotImplementedError

    def send(self, frame: bytes) -> None:
        """Start sending. Not called again before `sent` has returned True."""
        raise NotImplementedError

    def sent(self) -> bool:
        """True once for each `send`, when the radio is done with it and listening again."""
        raise NotImplementedError

    def receive(self) -> "bytes | None":
        """The next whole frame that has arrived, if any."""
        raise NotImplementedError

    def pending(self) -> bool:
        """Whether `sent` or `receive` has something new. Asked about every millisecond."""
        raise NotImplementedError

    def send_long(self, frame: bytes, preamble_us: int) -> None:
        """As `send`, after at least that much more preamble."""
        raise NotImplementedError

    def doze(self, period_us: int, first_in_us: int) -> None:
        """With `listened_us`, what `SamplingRadio` adds to a driver."""
        raise NotImplementedError

    def listened_us(self) -> int:
        raise NotImplementedError

    def carrier(self) -> bool:
        """Whether a preamble or a frame is being heard."""
        return self.busy()

    def sleep(self) -> None:
        """Turn the radio off. Nothing else is called until `listen` has turned it on."""
        raise NotImplementedError

    def listen(self) -> None:
        raise NotImplementedError

    def asleep_us(self) -> int:
        """For how long from now the radio needs neither the CPU nor its clocks."""
        return 0
