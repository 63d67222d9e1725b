"""Each nonsample address's chance of being vacant, and of each household type."""

import numpy as np
import pyarrow as pa

from roster_impute.arrays import Ints
from roster_impute.roster.estimate import Estimate
from roster_impute.roster.inputs.sources import SiteInput
from roster_impute.roster.outputs.cells import indicator, named, pick
from roster_impute.roster.site import UNKNOWN, Site


def probabilities_table(source: SiteInput, site: Site, estimate: Estimate) -> pa.Table:
    """A row for each outcome that an address may have, so that an address's rows add up to 1."""
    chances = np.zeros((len(site.nonsample), len(site.types) + 1))
    chances[:, -1] = estimate.vacancy
    if (given_occupied := estimate.households.probabilities) is not None:
        chances[:, :-1] = given_occupied * (1 - estimate.vacancy[:, None])
    position, column = np.nonzero(chances)
    address = site.nonsample[position]
    ids = pick(source.addresses.data[source.layout.unit_id], site.row[address])
    cells = cell_columns(site, site.block[address], column)
    return pa.table({"unit_id": ids, **cells, "probability": chances[position, column]})


def cell_columns(site: Site, block: Ints, column: Ints) -> dict[str, pa.Array]:
    """Name cells of the table of blocks x (types, then vacant)."""
    types = site.types
    columns = {"site": named([site.name], 0 * block)} if site.name else {}
    columns["tract"] = named(site.tract_names, site.tract_of_block[block])
    columns["block"] = named(site.block_names, block)
    columns["vacant"] = indicator(column == len(types))
    for name, levels, codes in zip(types.traits, types.levels, types.codes.T, strict=True):
        columns[name] = named(levels, np.r_[codes, UNKNOWN][column])
    return columns
