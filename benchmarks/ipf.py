"""Plain IPF against R's loglin, humanleague and ipfn: `python benchmarks/ipf.py`.

Each fits the same three margins of a simulated table, to an absolute margin error of 1e-6 or the
nearest that its options allow. Only the fit is timed. A peer that is not installed is skipped.
ipfn alone takes a minute or two.
"""

import contextlib
import io
import shutil
import subprocess
import tempfile
from pathlib import Path

import numpy as np
from measure import SKIPPED, best_time, duration, print_table

from roster_impute.tables import fit_loglinear

SHAPE = (5000, 20, 3, 6)
MARGINS = [(0, 1, 2), (0, 1, 3), (0, 2, 3)]
TOLERANCE = 1e-6
# Two fits that each meet the margins to TOLERANCE agree in every cell to about this.
AGREEMENT = 1e-5

LOGLIN = """
table <- array(readBin("table", "double", prod({shape})), {shape})
seconds <- Inf
for (i in 1:3) seconds <- min(seconds, system.time(
    fit <- loglin(table, {margins}, eps = {tolerance}, iter = 1000, fit = TRUE, print = FALSE)
)[["elapsed"]])
writeBin(as.vector(fit$fit), "fitted")
cat(seconds)
"""


def totals(table):
    return [np.einsum(table, range(table.ndim), margin) for margin in MARGINS]


def ours(table):
    seconds, fit = best_time(lambda: fit_loglinear(table, MARGINS, tolerance=TOLERANCE))
    return seconds, fit.fitted


def loglin(table):
    if not shutil.which("Rscript"):
        raise ModuleNotFoundError("Rscript")
    margins = ", ".join(f"c{margin} + 1" for margin in MARGINS)
    script = LOGLIN.format(shape=f"c{SHAPE}", margins=f"list({margins})", tolerance=TOLERANCE)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        table.ravel(order="F").tofile(folder / "table")
        (folder / "fit.R").write_text(script)
        seconds = float(subprocess.check_output(["Rscript", "fit.R"], cwd=folder))
        return seconds, np.fromfile(folder / "fitted").reshape(SHAPE, order="F")


def humanleague(table):
    """Its tolerance is fixed, and is tighter than the others'."""
    from humanleague import ipf

    start, axes, targets = np.ones(SHAPE), [np.array(m) for m in MARGINS], totals(table)
    seconds, (fitted, _) = best_time(lambda: ipf(start, axes, targets), repeats=1, warm_up=False)
    return seconds, fitted


def ipfn(table):
    """Its tolerance is relative, so it is set to allow TOLERANCE in a total of average size."""
    from ipfn.ipfn import ipfn as Fitter

    targets = totals(table)
    rate = TOLERANCE / np.concatenate([target.ravel() for target in targets]).mean()
    axes = [list(margin) for margin in MARGINS]
    fitter = Fitter(np.ones(SHAPE), targets, axes, convergence_rate=rate, rate_tolerance=0)
    with contextlib.redirect_stdout(io.StringIO()), np.errstate(invalid="ignore"):
        return best_time(fitter.iteration, repeats=1, warm_up=False)


def main():
    rng = np.random.default_rng(0)
    table = rng.poisson(rng.gamma(2, 5, SHAPE)).astype(float)
    our_seconds, our_fit = ours(table)

    def row(name, seconds, fitted):
        error = max(abs(a - b).max() for a, b in zip(totals(fitted), totals(table), strict=True))
        difference = abs(fitted - our_fit).max()
        if not difference <= AGREEMENT:
            raise SystemExit(f"{name} reached another table: a cell differs by {difference:.3g}")
        ratio = f"{seconds / our_seconds:,.1f}"
        return [name, duration(seconds), ratio, f"{error:.1e}", f"{difference:.1e}"]

    rows = [row("`fit_loglinear`", our_seconds, our_fit)]
    for name, peer in {"R `loglin`": loglin, "humanleague": humanleague, "ipfn": ipfn}.items():
        try:
            rows.append(row(name, *peer(table)))
        except ModuleNotFoundError:
            rows.append([name, SKIPPED])
    title = f"IPF, {' x '.join(f'{length:,}' for length in SHAPE)}"
    print_table([title, "Time", "Times ours", "Margin error", "Largest difference"], rows)


if __name__ == "__main__":
    main()
