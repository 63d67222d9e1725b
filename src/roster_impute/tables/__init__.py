"""Fit and round tables of counts: the roster's two numerical steps, for any numpy table."""

from roster_impute.tables.loglinear import LoglinearFit, fit_loglinear
from roster_impute.tables.raking import rake
from roster_impute.tables.rounding import round_table
from roster_impute.tables.scaling import TableFit

__all__ = ["LoglinearFit", "TableFit", "fit_loglinear", "rake", "round_table"]
