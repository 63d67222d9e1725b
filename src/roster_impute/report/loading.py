"""Loads matplotlib whatever the environment, and without noise."""

import gc
import logging
import os
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress


@contextmanager
def quietly() -> Iterator[None]:
    """Surrounds the import of matplotlib."""
    with ExitStack() as stack:
        # With no writable home it uses a temporary cache, and says so at length on stderr.
        logger, handler = logging.getLogger("matplotlib"), logging.NullHandler()
        logger.addHandler(handler)
        stack.callback(logger.removeHandler, handler)
        # The import makes no garbage, and a search for some takes a quarter of its time.
        if gc.isenabled():
            gc.disable()
            stack.callback(gc.enable)
        # A notebook hands its backend on to commands, whose environment may not have it.
        if "matplotlib" not in sys.modules and os.environ.get("MPLBACKEND"):
            stack.callback(_restore_backend, os.environ.pop("MPLBACKEND"))
        yield


def _restore_backend(name: str) -> None:
    os.environ["MPLBACKEND"] = name
    with suppress(KeyError, ValueError):
        sys.modules["matplotlib"].rcParams["backend"] = name
