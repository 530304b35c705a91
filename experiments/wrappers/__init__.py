"""Other libraries, run as measures of the harness. Each is imported only in its own process."""
