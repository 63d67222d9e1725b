"""Ten times the work, for the command `impute`: `python benchmarks/scaling.py [SITES]`.

The simulated input grows tenfold by more Oakland-sized sites (from 20 by default), with its rows
grouped by site or shuffled, and by more blocks in one site. Each figure is of a whole process, so
the last column gives the ratio without the time that a tiny input takes.
"""

import sys
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pyarrow.parquet as pq
from measure import duration, megabytes, print_table
from pipeline import best_of, generate, impute


def shuffled(path):
    data = pq.read_table(path)
    copy = path.with_name("shuffled.parquet")
    pq.write_table(data.take(np.random.default_rng(0).permutation(len(data))), copy)
    return copy


def compare(name, inputs, out):
    tiny, small, large = best_of([partial(impute, path, out) for path in inputs], turns=2)
    rows = " to ".join(f"{pq.read_metadata(path).num_rows:,}" for path in inputs[1:])
    return [
        name,
        rows,
        f"{duration(small.seconds)} to {duration(large.seconds)}",
        f"{large.seconds / small.seconds:.1f}",
        f"{megabytes(small.peak_bytes)} to {megabytes(large.peak_bytes)}",
        f"{large.peak_bytes / small.peak_bytes:.2f}",
        f"{(large.seconds - tiny.seconds) / (small.seconds - tiny.seconds):.1f}",
    ]


def main():
    sites = int(sys.argv[1]) if len(sys.argv) > 1 else 20
    with TemporaryDirectory() as name:
        folder, out = Path(name), Path(name, "out")
        tiny = generate(folder / "tiny", 1, scale=0.05)
        grouped = [tiny, *(generate(folder / f"{n} sites", n) for n in (sites, 10 * sites))]
        one_site = [
            tiny,
            *(generate(folder / f"{n} times", 1, n) for n in (sites / 4, 2.5 * sites)),
        ]
        rows = [
            compare("More sites", grouped, out),
            compare("More sites, rows shuffled", list(map(shuffled, grouped)), out),
            compare("More blocks in one site", one_site, out),
        ]
    header = ["Addresses", "Time", "Ratio", "Memory", "Ratio", "Time ratio without start-up"]
    print_table(["Ten times the work", *header], rows)


if __name__ == "__main__":
    main()
