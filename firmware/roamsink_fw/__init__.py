"""MicroPython firmware for Roamsink motes and for the mobile sink."""

import gc

if hasattr(gc, "threshold"):
    # MicroPython never moves objects. Unless it collects early and often, long-lived ones end up
    # scattered among the garbage, and a small heap has no gap left that fits a frame.
    gc.threshold(2048)
