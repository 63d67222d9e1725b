"""A simulated nation, once: `python benchmarks/national.py [--addresses N] [--folder DIR]`.

It generates 140 million addresses in Oakland-sized sites, times the command `impute` from Parquet
to Parquet, checks the roster, and deletes its files.
"""

import argparse
import json
import shutil
import sys
from math import ceil
from pathlib import Path
from tempfile import TemporaryDirectory, gettempdir

import pyarrow.compute as pc
import pyarrow.parquet as pq
from measure import print_table
from pipeline import compile_kernels, costs, generate, impute

ADDRESSES_IN_A_SITE = 58_387
# The input, the working files and the result together, with a margin.
DISK_BYTES_AN_ADDRESS = 120


def require_disk(folder, addresses):
    needed, free = DISK_BYTES_AN_ADDRESS * addresses, shutil.disk_usage(folder).free
    if free < needed:
        sys.exit(
            f"The run needs {needed / 1e9:,.1f} GB in {folder}, which has {free / 1e9:,.1f} GB "
            "free. Name another disk with --folder."
        )


def verify(addresses, out):
    """Every address is there in input order, and each nonsample one is vacant or has a donor."""
    roster = pq.ParquetFile(out / "roster.parquet")
    given = pq.ParquetFile(addresses).iter_batches(columns=["unit_id"])
    written = roster.iter_batches(columns=["unit_id", "status", "vacant", "imputed", "donor_id"])
    imputed = 0
    for before, after in zip(given, written, strict=True):
        nonsample = pc.equal(after["status"], "nonsample")
        filled = after.filter(nonsample)
        assert before["unit_id"].equals(after["unit_id"])
        assert nonsample.equals(pc.equal(after["imputed"], 1))
        assert filled["donor_id"].is_null().equals(pc.equal(filled["vacant"], 1))
        imputed += len(filled)
    assert json.loads((out / "run.json").read_text())["converged"]
    return roster.metadata.num_rows, imputed


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--addresses", type=float, default=140e6)
    parser.add_argument("--folder", default=gettempdir())
    asked = parser.parse_args()
    require_disk(asked.folder, asked.addresses)
    sites = ceil(asked.addresses / ADDRESSES_IN_A_SITE)
    with TemporaryDirectory(dir=asked.folder) as name:
        folder = Path(name)
        compile_kernels(folder)
        addresses = generate(folder / "input", sites)
        usage = impute(addresses, folder / "nation")
        rows, imputed = verify(addresses, folder / "nation")
    print_table(
        ["Addresses", "Sites", "Imputed", "Time", "CPU time", "Memory"],
        [[f"{rows:,}", f"{sites:,}", f"{imputed:,}", *costs(usage)]],
    )


if __name__ == "__main__":
    main()
