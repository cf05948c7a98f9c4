"""Real and virtual boards: flash them, log them, and move the sink."""
