"""Radio drivers. `driver.py` is the interface."""
