"""Who evaluates a request: this process, or an executor."""
