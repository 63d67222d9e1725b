"""Direct estimates for a Fay-Herriot model, made from the sampled units themselves."""

from dataclasses import dataclass

import numpy as np

from roster_impute import files
from roster_impute.arrays import Bools, Floats, Ints
from roster_impute.small_area.inputs.areas import Areas, area_codes, required_ids, split_formula
from roster_impute.small_area.inputs.sample import (
    DesignColumns,
    complete_numbers,
    read_design,
    refuse,
)
from roster_impute.small_area.inputs.scale import Direct
from roster_impute.small_area.numerics.survey import SurveyDesign, jackknife_means


@dataclass(frozen=True, slots=True)
class Units:
    """`y` and `area` are by unit. A `rate` is modelled on its effective sample size."""

    name: str
    y: Floats
    area: Ints
    areas: int
    design: SurveyDesign
    rate: bool

    def direct(self) -> Direct:
        found = jackknife_means(self.y, self.area, self.areas, self.design)
        # A small sample whose units happen to agree is not exact.
        variance = np.where(found.variance > 0, found.variance, np.nan)
        return Direct(self.name, found.estimate, variance, found.effective_n if self.rate else None)

    def take(self, clusters: Bools) -> "Units":
        rows = clusters[self.design.cluster]
        design = SurveyDesign(
            self.design.weight[rows],
            (np.cumsum(clusters) - 1)[self.design.cluster[rows]],
            self.design.stratum[clusters],
            self.design.unsampled_share[clusters],
        )
        return Units(self.name, self.y[rows], self.area[rows], self.areas, design, self.rate)


def read_units(
    source: files.Source,
    areas: Areas,
    formula: str,
    area: str,
    design: DesignColumns,
    rate: bool,
    options: files.ReadOptions | None,
) -> Units:
    """The formula's left side, for each sampled unit of these areas."""
    log, listing = areas.log, areas.covariates.table.name
    table = files.read_table(source, "sample", log, options or files.ReadOptions())
    codes = area_codes(required_ids(table, area, log), areas.ids, table, area, listing)
    name = split_formula(formula)[0].strip("`")
    y = complete_numbers(table, name, log)
    if rate:
        refuse(table, (y < 0) | (y > 1), name, "It is outside 0 to 1.", "Code it as 1 or 0.")
    return Units(name, y, codes, len(areas), read_design(table, design, log), rate)
