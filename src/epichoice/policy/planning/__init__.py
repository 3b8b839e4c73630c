"""The parts of `control`."""
