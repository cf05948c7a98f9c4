"""The emulator and the flow model, and the field that both work on."""

# This import makes the first release's module names work, whatever a program imports first.
import roamsink_host  # noqa: F401
