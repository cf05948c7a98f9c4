"""Keeps a mote's spent energy across reboots, so that one on USB power can run out too."""

TYPE_CHECKING = False
if TYPE_CHECKING:
    from ..core.mote import Mote

# Flash is written this many times in a battery's life, and a reboot costs at most one step.
STEPS = 256


class Battery:
    def __init__(self, mote: "Mote", battery_uj: int, virtual: bool) -> None:
        self._mote = mote
        self._battery_uj = battery_uj
        self._virtual = virtual

    def check(self) -> bool:
        """Save ahead of what has been spent. False once a virtual battery is empty."""
        residual_uj = self._mote.residual_uj()
        used_uj = self._battery_uj - residual_uj
        if used_uj > self._mote.saved.get("used_uj", 0):
            self._mote.save({"used_uj": used_uj + self._battery_uj // STEPS})
        return residual_uj > 0 or not self._virtual
