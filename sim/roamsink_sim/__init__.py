"""The emulator and the flow model, and the field that both work on."""
