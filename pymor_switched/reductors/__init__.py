"""Balancing reductors."""
