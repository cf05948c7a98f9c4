"""Other people's files, in and out: layouts, link traces, energy logs, captures and tables."""
