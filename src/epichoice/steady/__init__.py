"""What the analyses of stationary states share: their space, its faces, and a root search."""
