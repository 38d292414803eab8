"""Signals, inputs and time stepping. Private."""
