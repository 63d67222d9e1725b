"""What a user waits for: the help, the demo, and the first demo, which compiles the kernels."""

import sys
import tempfile
from pathlib import Path

from measure import duration, print_table, run_process

COMMAND = Path(sys.executable).with_name("roster-impute")


def main():
    with tempfile.TemporaryDirectory() as folder:
        caches = {"NUMBA_CACHE_DIR": f"{folder}/numba", "MPLCONFIGDIR": f"{folder}/matplotlib"}

        def seconds(*arguments, repeats=5):
            runs = (
                run_process(COMMAND, *arguments, env=caches, cwd=folder) for _ in range(repeats)
            )
            return duration(min(run.seconds for run in runs))

        rows = [
            ["`demo`, the first time", seconds("demo", repeats=1)],
            ["`demo`, compiled", seconds("demo", "--overwrite")],
            ["`--help`", seconds("--help")],
        ]
    print_table(["Whole process", "Time"], rows)


if __name__ == "__main__":
    main()
