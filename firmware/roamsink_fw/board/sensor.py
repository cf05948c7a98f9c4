"""What a mote reports: `read()` from the user's `sensor` module, or else the chip's temperature."""

from .platforms.pico import chip_temperature

TYPE_CHECKING = False
if TYPE_CHECKING:
    from ..core.ports import Sensor


def open_sensor(own: bool) -> "Sensor":
    def read() -> bytes:
        try:
            value = __import__("sensor").read() if own else chip_temperature()
            return bytes(value) if isinstance(value, (bytes, bytearray)) else str(value).encode()
        except Exception as error:
            # A broken sensor must not take a relay out of the network.
            return ("error: %r" % error).encode()

    return read
