"""What touches hardware: radios, clock, store, sensor, serial port and the main loop."""
