"""Knows where the sink is, and which neighbour leads to it."""
