"""The default algorithm: evolution and descent under one resource allocation."""
