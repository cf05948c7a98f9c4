"""One HTML page for a comparison or a trace. `page.write_report` makes it."""
