"""How long jobs tell their caller how far they are."""

from collections.abc import Callable

# Called with the steps done and the steps in all.
Progress = Callable[[int, int], None]


def silent(done: int, total: int) -> None:
    """The progress of a job that nobody watches."""
