"""Logs boards' serial ports into a trace folder. See docs/collect.md."""

from .run import collect
from .status import BoardStatus, Collection, PortStatus
from .tally import Gap, Tally

__all__ = ["BoardStatus", "Collection", "Gap", "PortStatus", "Tally", "collect"]
