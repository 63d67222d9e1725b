"""Completing a roster: one module a step. `pipeline` reads as their list."""
