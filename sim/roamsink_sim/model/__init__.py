"""The flow model: works on rates instead of frames."""
