"""Complete a census roster from a follow-up sample and administrative records."""

from roster_impute.errors import ConvergenceError, InputError, OutputError, RosterImputeError
from roster_impute.version import __version__

__all__ = ["ConvergenceError", "InputError", "OutputError", "RosterImputeError", "__version__"]
