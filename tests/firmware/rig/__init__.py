"""Boards that run the whole firmware, from main.py down to the pins, in virtual time."""
