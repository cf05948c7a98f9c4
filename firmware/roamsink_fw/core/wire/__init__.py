"""Frames as bytes, and as named fields."""
