"""The energy meter: integer microseconds by radio state and traffic class. Joules come later."""

from . import frames

DATA = 0
# Arrival and departure floods: the MILP's f_ik.
ROUTE = 1
SENTINEL = 2
# Route repair, meter reports and news of prices, which grow with the length of a stay.
UPKEEP = 3
CLASS_NAMES = ("data", "route", "sentinel", "upkeep")

_CLASSES = {
    frames.DATA: DATA,
    frames.FLOOD: ROUTE,
    frames.REPAIR: UPKEEP,
    frames.REPORT: UPKEEP,
    frames.NEWS: UPKEEP,
}
# Indexed by frame kind. An ACK takes the class of the frame that it answers.
CLASS_OF = tuple(_CLASSES.get(kind, SENTINEL) for kind in range(frames.KIND_MASK + 1))


class Meter:
    """Charges frames sent and frames meant for this node: the paper's ledger."""

    def __init__(self, tx_nw: int, rx_nw: int) -> None:
        self._tx_nw = tx_nw
        self._rx_nw = rx_nw
        self.tx_us = [0] * len(CLASS_NAMES)
        self.rx_us = [0] * len(CLASS_NAMES)

    def used_uj(self) -> int:
        return (sum(self.tx_us) * self._tx_nw + sum(self.rx_us) * self._rx_nw) // 1_000_000_000
