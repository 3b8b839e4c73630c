"""The parts of `target`: outcomes along a lever, the best of them, and how it is reached."""
