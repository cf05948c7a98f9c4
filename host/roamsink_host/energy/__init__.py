"""Other systems' energy logs: Contiki's counters, IoT-LAB's OML and FlockLab's tables."""

from .log import Assumptions, EnergyLog, MoteEnergy
from .read import read_energy

__all__ = ["Assumptions", "EnergyLog", "MoteEnergy", "read_energy"]
