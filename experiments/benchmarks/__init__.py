"""Our speed and quality beside the peers that a user would choose."""
