"""Decides where the sink goes, and has it taken there."""
