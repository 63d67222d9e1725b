"""Fit and round tables of counts: the roster's two numerical steps, for any table."""
