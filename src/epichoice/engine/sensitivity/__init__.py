"""Runs that carry their exact derivatives by some parameters and initial values."""
