"""Compiled loops: arrays in, arrays out, no pandas. Random numbers are drawn by the caller."""
