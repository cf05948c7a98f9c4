"""Traces: the folder, its records, and the costs that they show."""
