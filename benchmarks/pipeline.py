"""The command `impute`, start to end, against pandas: `python benchmarks/pipeline.py [SITES]`.

The input is one Parquet file of simulated Oakland-sized sites, 100 by default. pandas reads that
file and writes it again. Each line is a process of its own, and the best of a few turns.
"""

import sys
from pathlib import Path
from tempfile import TemporaryDirectory

from measure import duration, megabytes, print_table, run_process

COMMAND = [sys.executable, "-m", "roster_impute"]
REWRITE = "import sys, pandas; pandas.read_parquet(sys.argv[1]).to_parquet(sys.argv[2])"
TURNS = 3


def generate(folder, sites, scale=1):
    """Write simulated addresses into the folder, and return their path."""
    size = ["--sites", sites, "--scale", scale]
    form = ["--addresses-only", "--format", "parquet"]
    run_process(*COMMAND, "generate", "--site", "oakland", *size, *form, "--out", folder)
    return Path(folder, "addresses.parquet")


def impute(addresses, out, *flags):
    form = ["--format", "parquet", "--out", out, "--overwrite"]
    return run_process(
        *COMMAND, "impute", addresses, "--traits", "race,adults,children", *form, *flags
    )


def compile_kernels(folder, *flags):
    impute(generate(folder / "small", 1, scale=0.05), folder / "out", *flags)


def best_of(works, turns=TURNS):
    """Each work's quickest Usage. They take turns, so that a busy spell slows all alike."""
    usages = [[work() for work in works] for _ in range(turns)]
    return [min(tries, key=lambda usage: usage.seconds) for tries in zip(*usages, strict=True)]


def costs(usage):
    return [duration(usage.seconds), duration(usage.cpu_seconds), megabytes(usage.peak_bytes)]


def main():
    sites = int(sys.argv[1]) if len(sys.argv) > 1 else 100
    with TemporaryDirectory() as name:
        folder, out = Path(name), Path(name, "out")
        compile_kernels(folder / "a")
        compile_kernels(folder / "b", "--method", "linked")
        addresses = generate(folder / "input", sites)
        pandas, loglinear, one_core, linked = best_of(
            [
                lambda: run_process(sys.executable, "-c", REWRITE, addresses, folder / "copy"),
                lambda: impute(addresses, out),
                lambda: impute(addresses, out, "--workers", 1),
                lambda: impute(addresses, out, "--method", "linked"),
            ]
        )

    def against(usage, other, name):
        return [*costs(usage), f"{usage.seconds / other.seconds:.2f} times {name}"]

    print_table(
        [f"{sites} sites, Parquet to Parquet", "Time", "CPU time", "Memory", "Ratio of times"],
        [
            ["pandas, read and rewrite", *costs(pandas)],
            ["`impute`", *against(loglinear, pandas, "pandas")],
            ["`impute --workers 1`", *against(one_core, pandas, "pandas")],
            ["`impute --method linked`", *against(linked, loglinear, "`impute`")],
        ],
    )


if __name__ == "__main__":
    main()
