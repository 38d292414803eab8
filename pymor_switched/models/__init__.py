"""Switching signals, switched models, time stepping and files."""
