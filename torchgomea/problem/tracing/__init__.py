"""Finding the terms of a plain torch function. See docs/design/tracing.md."""
