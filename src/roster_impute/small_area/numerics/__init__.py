"""The estimators on plain arrays: no tables, no files."""
