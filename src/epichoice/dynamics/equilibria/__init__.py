"""Every state of rest, its stability, and the reproduction number."""
