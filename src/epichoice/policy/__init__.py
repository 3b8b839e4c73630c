"""Steering an epidemic by changing what people pay."""
