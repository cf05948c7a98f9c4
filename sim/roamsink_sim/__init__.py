"""The emulator and the flow model, and the field that both work on."""

# So that this package's released module names work, whatever a program imports first.
import roamsink_host  # noqa: F401
