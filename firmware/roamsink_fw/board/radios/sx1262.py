"""The SX1262 in LoRa mode, through micropython-lib's `lora-sx126x` and `lora-sync`.

The chip raises DIO1 for each step of a reception, and that level is polled. The air counts as busy
from a preamble until its header is overdue, and from a header until its frame ends. The library has
no public call for those flags, so three of its private ones are used: `_cmd`, `_get_irq` and
`_clear_irq`.
"""

from lora import SX1262
from machine import SPI, Pin
from utime import ticks_diff, ticks_ms

from ...core.airtime import sx1262_airtime_us
from .driver import Driver
from .duty_cycle import HOUR_MS, DutyCycle
from .pins import SX1262 as PINS
from .pins import SX1262_SPI

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

# Each option's default, least and greatest value.
OPTIONS = {
    "frequency_khz": (868_100, 430_000, 928_000),
    "spreading_factor": (7, 7, 12),
    "bandwidth_khz": (125, 125, 500),
    "coding_rate": (5, 5, 8),
    "preamble_symbols": (8, 6, 64),
    "power_dbm": (14, -9, 22),
    "tcxo_mv": (1700, 0, 3300),
    "duty_cycle_percent": (1, 0.01, 100),
    "ack_reserve_percent": (30, 0, 90),
    "max_frame_bytes": (100, 14, 255),
}

_SPI_HZ = 2_000_000
_TCXO_START_US = 5000
_QUEUE_FRAMES = 4
# How long past a frame's airtime the chip may take before it is presumed stuck.
_STUCK_MS = 500

_SET_DIO_IRQ_PARAMS = 0x08
_SET_RX_TX_FALLBACK_MODE = 0x93
_STDBY_XOSC = 0x30

_TX_DONE = 0x01
_RX_DONE = 0x02
_PREAMBLE_DETECTED = 0x04
_HEADER_VALID = 0x10
_HEADER_ERR = 0x20
_CRC_ERR = 0x40
_PROGRESS = _PREAMBLE_DETECTED | _HEADER_VALID | _HEADER_ERR


def _checked(options: "dict[str, Any]") -> "dict[str, Any]":
    settings = {}
    for name, (default, least, greatest) in OPTIONS.items():
        settings[name] = options.get(name, default)
        if not least <= settings[name] <= greatest:
            raise ValueError("%s must be from %s to %s" % (name, least, greatest))
    if settings["bandwidth_khz"] not in (125, 250, 500):
        raise ValueError("bandwidth_khz must be 125, 250 or 500")
    return settings


class Sx1262(Driver):
    def __init__(self, options: "dict[str, Any]") -> None:
        settings = self._settings = _checked(options)
        self._modulation = (
            settings["spreading_factor"],
            settings["bandwidth_khz"],
            settings["coding_rate"],
            settings["preamble_symbols"],
        )
        # Among dozing radios a preamble may last a wake period, and a little more.
        self._wake_us: int = options.get("wake_us", 0) * 9 // 8
        self._longest_ms = self._airtime_ms(settings["max_frame_bytes"], self._wake_us)
        budget_ms = int(HOUR_MS // 100 * settings["duty_cycle_percent"])
        reserve_ms = int(budget_ms // 100 * settings["ack_reserve_percent"])
        self._needed_ms = reserve_ms + self._longest_ms
        if self._needed_ms > budget_ms:
            raise ValueError("duty_cycle_percent leaves no time for a frame")
        self._duty_cycle = DutyCycle(budget_ms)

        self._frames: list[bytes] = []
        self._sending = False
        self._sent = False
        # The air is taken, by us or another, for at most this long from then.
        self._taken_ms = 0
        self._taken_since_ms = 0

        self._dio1 = Pin(PINS["DIO1"], Pin.IN)
        self._spi = SPI(
            SX1262_SPI,
            baudrate=_SPI_HZ,
            sck=Pin(PINS["SCK"]),
            mosi=Pin(PINS["MOSI"]),
            miso=Pin(PINS["MISO"]),
        )
        self._modem = self._start()

    def _start(self) -> "SX1262":
        """Reset the chip and leave it listening."""
        settings = self._settings
        modem = SX1262(
            spi=self._spi,
            cs=Pin(PINS["NSS"]),
            busy=Pin(PINS["BUSY"]),
            reset=Pin(PINS["NRESET"]),
            dio3_tcxo_millivolts=settings["tcxo_mv"],
            dio3_tcxo_start_time_us=_TCXO_START_US,
            lora_cfg={
                "freq_khz": settings["frequency_khz"],
                "sf": settings["spreading_factor"],
                "bw": settings["bandwidth_khz"],
                "coding_rate": settings["coding_rate"],
                "preamble_len": settings["preamble_symbols"],
                "output_power": settings["power_dbm"],
            },
        )
        # At power-on the chip calibrated itself with its TCXO off, and for 915 MHz.
        modem.calibrate()
        try:
            modem.calibrate_image()
        except ValueError:
            raise ValueError("frequency_khz is in no band that the SX1262 calibrates") from None
        # The library would leave CrcErr masked, and so pass damaged frames on as sound.
        on_dio1 = _TX_DONE | _RX_DONE | _PROGRESS
        modem._cmd(">BHHHH", _SET_DIO_IRQ_PARAMS, on_dio1 | _CRC_ERR, on_dio1, 0, 0)
        # Keep the oscillator running after a frame: restarting it would eat the ACK's preamble.
        modem._cmd("BB", _SET_RX_TX_FALLBACK_MODE, _STDBY_XOSC)
        self._listen(modem)
        return modem

    def _set_preamble(self, modem: "SX1262", extra_us: int) -> None:
        if self._wake_us:
            spreading_factor, bandwidth_khz, _, symbols = self._modulation
            symbols -= -extra_us * bandwidth_khz // (1000 << spreading_factor)
            modem.standby()
            modem.configure({"preamble_len": min(symbols, 0xFFFF)})

    def _listen(self, modem: "SX1262") -> None:
        # A receiver gives up on a preamble that is longer than its own.
        self._set_preamble(modem, self._wake_us)
        modem.start_recv(continuous=True)

    def _airtime_ms(self, frame_bytes: int, preamble_us: int = 0) -> int:
        return (self.airtime_us(frame_bytes) + preamble_us + 999) // 1000

    def _take_air(self, duration_ms: int) -> None:
        self._taken_ms = duration_ms
        self._taken_since_ms = ticks_ms()

    def _catch_up(self) -> None:
        if self._dio1():
            if not self._sending:
                self._follow_reception()
            elif self._modem.poll_send() is not True:
                if self._wake_us:
                    self._listen(self._modem)
                self._end_sending()
        if (
            self._taken_ms
            and not 0 <= ticks_diff(ticks_ms(), self._taken_since_ms) <= self._taken_ms
        ):
            # Read again: the frame may have ended while the CPU was away just now.
            if self._sending and self._dio1():
                return
            self._taken_ms = 0
            if self._sending:
                self._modem = self._start()
                self._end_sending()

    def _end_sending(self) -> None:
        self._sending = False
        self._sent = True
        self._taken_ms = 0

    def _follow_reception(self) -> None:
        flags = self._modem._get_irq()
        # A HeaderErr left standing would make the library discard the next sound frame.
        self._modem._clear_irq(flags & _PROGRESS)
        if flags & (_RX_DONE | _HEADER_ERR):
            self._taken_ms = 0
        elif flags & _HEADER_VALID:
            self._take_air(self._longest_ms)
        elif flags & _PREAMBLE_DETECTED:
            self._take_air(self._airtime_ms(0, self._wake_us))
        if flags & _RX_DONE:
            packet = self._modem.poll_recv()
            if not isinstance(packet, bool) and len(self._frames) < _QUEUE_FRAMES:
                self._frames.append(bytes(packet))

    def airtime_us(self, frame_bytes: int) -> int:
        return sx1262_airtime_us(frame_bytes, *self._modulation)

    def busy(self) -> bool:
        return self.carrier() or self._duty_cycle.left_ms() < self._needed_ms

    def carrier(self) -> bool:
        self._catch_up()
        return self._taken_ms > 0

    def sleep(self) -> None:
        self._modem.sleep()

    def listen(self) -> None:
        self._listen(self._modem)

    def send(self, frame: bytes) -> None:
        self.send_long(frame, 0)

    def send_long(self, frame: bytes, preamble_us: int) -> None:
        # Sending overwrites the chip's buffer, so save what it holds.
        self._catch_up()
        airtime_ms = self._airtime_ms(len(frame), preamble_us)
        if not self._duty_cycle.spend(airtime_ms):
            self._sent = True
            return
        self._set_preamble(self._modem, preamble_us)
        self._modem.prepare_send(frame)
        self._modem.start_send()
        self._sending = True
        self._take_air(airtime_ms + _STUCK_MS)

    def sent(self) -> bool:
        self._catch_up()
        sent, self._sent = self._sent, False
        return sent

    def receive(self) -> "bytes | None":
        self._catch_up()
        return self._frames.pop(0) if self._frames else None

    def pending(self) -> bool:
        self._catch_up()
        # Only to keep its clock from missing a wrap.
        self._duty_cycle.left_ms()
        return self._sent or bool(self._frames)


def open_radio(options: "dict[str, Any]") -> Driver:
    return Sx1262(options)
