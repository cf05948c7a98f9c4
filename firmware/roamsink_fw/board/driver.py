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
