"""What a mote reports: `read()` from the user's `sensor` module, or else the chip's temperature."""

import machine

TYPE_CHECKING = False
if TYPE_CHECKING:
    from ..core.ports import Sensor


def chip_temperature() -> bytes:
    """Degrees Celsius as text. The RP2040's diode reads 0.706 V at 27, less 1.721 mV a degree."""
    microvolts = machine.ADC(machine.ADC.CORE_TEMP).read_u16() * 3_300_000 // 65_535
    tenths = 270 - (microvolts - 706_000) * 10 // 1721
    return ("%s%d.%d" % ("-" if tenths < 0 else "", abs(tenths) // 10, abs(tenths) % 10)).encode()


def open_sensor(own: bool) -> "Sensor":
    def read() -> bytes:
        try:
            value = __import__("sensor").read() if own else chip_temperature()
            return bytes(value) if isinstance(value, (bytes, bytearray)) else str(value).encode()
        except Exception as error:
            # A broken sensor must not take a relay out of the network.
            return ("error: %r" % error).encode()

    return read
