"""Other systems' energy logs: Contiki's and Cooja's counters, and testbeds' and meters' tables."""

from .log import Assumptions, EnergyLog, MoteEnergy
from .read import read_energy

__all__ = ["Assumptions", "EnergyLog", "MoteEnergy", "read_energy"]
