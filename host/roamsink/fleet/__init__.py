"""Real and virtual boards: flash them, collect from them, and drive the sink."""
