"""What differs from one microcontroller board to the next, a file for each."""
