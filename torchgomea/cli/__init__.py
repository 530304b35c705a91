"""The torchgomea command."""
