"""Rebuilds the figures and the table of Basagni et al., beside their published values."""

from .reproduce import Reproduction, reproduce

__all__ = ["Reproduction", "reproduce"]
