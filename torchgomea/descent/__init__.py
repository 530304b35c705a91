"""Following slopes: where they come from, and the rules that turn them into steps."""
