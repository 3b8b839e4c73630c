"""Expressions to machine code, and the solvers that call it."""
