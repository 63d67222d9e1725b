"""Limits that keep a small file from unpacking into more than memory holds.

They bound how far a file expands, not its size, so that a national file can still be streamed.
"""

from roster_impute.errors import InputError, Problem

ALWAYS_UNPACKED = 128 * 2**20
EXPANSION = 100
# Columnar formats store a run of equal values once, so honest files expand much further.
COLUMNAR_EXPANSION = 1_000
CELLS_IN_A_SHEET = 25_000_000
COLUMNS = 20_000
LINE_BYTES = 16 * 2**20


def check_expansion(name: str, unpacked: int, packed: int, ratio: int = EXPANSION) -> None:
    if unpacked > max(ALWAYS_UNPACKED, ratio * packed):
        message = (
            f"The file is past the limit on decompressed size: over {ALWAYS_UNPACKED >> 20} MiB "
            f"and over {ratio:,} times its compressed size."
        )
        raise InputError(Problem(message, "If it is sound, give it as a plain CSV file.", name))
