"""Generalized Lyapunov equations and their solvers."""
