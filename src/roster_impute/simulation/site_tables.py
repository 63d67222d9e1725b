"""A generated site as Arrow tables. Each is built when asked for, from its own random stream."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import product

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from roster_impute.arrays import Bools, Ints
from roster_impute.simulation.population import (
    NONE,
    RESPONDENT,
    VACANT,
    Population,
    draw_population,
)
from roster_impute.simulation.sampling import draw_sample
from roster_impute.simulation.scenario import CATEGORY_OF, SITES, TRAITS, Scenario

TYPE_NAMES = tuple("/".join(labels) for labels in product(*TRAITS.values()))
OWNERS_BY_ADULTS = (0.3, 0.5, 0.55)
_STREAMS = ("population", "sample", "households", "persons", "records")


@dataclass(frozen=True)
class SiteTables:
    """Site `number`, counted from 1. It depends on the settings, the seed and that number alone."""

    scenario: Scenario
    seed: int
    number: int
    rate: float
    design: str

    def addresses(self) -> pa.Table:
        return self._address_table(self._observed)

    def population(self) -> pa.Table:
        return self._address_table(np.ones(len(self.truth.block), dtype=bool))

    def persons(self) -> pa.Table:
        address, persons = self._all_persons
        return persons.filter(self._observed[address])

    def population_persons(self) -> pa.Table:
        return self._all_persons[1]

    def admin_persons(self) -> pa.Table:
        rng, record = self._stream("records"), self.truth.record
        return self._person_table(record, *_members(record, rng), rng)[1]

    def probabilities(self) -> pa.Table:
        vacant, types = self.truth.true_chances()
        ids = self._unit_ids.filter(self.truth.status != RESPONDENT)
        return pa.table(
            {"unit_id": ids, "vacant": vacant, **dict(zip(TYPE_NAMES, types.T, strict=True))}
        )

    @cached_property
    def truth(self) -> Population:
        return draw_population(self.scenario, self._stream("population"))

    def _stream(self, name: str) -> np.random.Generator:
        key = (list(SITES).index(self.scenario.site), self.number, _STREAMS.index(name))
        return np.random.default_rng(np.random.SeedSequence(self.seed, spawn_key=key))

    @cached_property
    def _observed(self) -> Bools:
        truth, rng = self.truth, self._stream("sample")
        observed: Bools = truth.status == RESPONDENT
        blocks = truth.block[~observed]
        observed[~observed] = draw_sample(blocks, truth.tract_of_block, self.rate, self.design, rng)
        return observed

    @cached_property
    def _unit_ids(self) -> pa.Array:
        return _padded(self.number * 10**7 + np.arange(len(self.truth.block)), 11)

    @cached_property
    def _households(self) -> tuple[Ints, Ints, Bools]:
        """Each address's adults and children, and whether they own it."""
        rng, kind = self._stream("households"), self.truth.kind
        owners = rng.random(len(kind)) < np.take(OWNERS_BY_ADULTS, CATEGORY_OF[1, kind])
        return *_members(kind, rng), owners

    @cached_property
    def _all_persons(self) -> tuple[Ints, pa.Table]:
        adults, children, _ = self._households
        return self._person_table(self.truth.kind, adults, children, self._stream("persons"))

    def _geography(self) -> dict[str, pa.Array]:
        block, tract_of_block = self.truth.block, self.truth.tract_of_block
        tract_ids = self.number * 10**4 + tract_of_block + 1
        in_tract = np.arange(len(tract_ids)) - np.searchsorted(tract_of_block, tract_of_block)
        return {
            "unit_id": self._unit_ids,
            "site": pa.repeat(f"{self.number:04d}", len(block)),
            "tract": _padded(tract_ids, 8).take(block),
            "block": _padded(tract_ids * 1000 + in_tract + 1, 11).take(block),
        }

    def _address_table(self, observed: Bools) -> pa.Table:
        truth = self.truth
        kind = np.where(observed, truth.kind, NONE)
        adults, children, owners = self._households
        status = np.where(observed, truth.status != RESPONDENT, 2)
        columns = {
            **self._geography(),
            "status": _labelled(("respondent", "nrfu", "nonsample"), status),
            "vacant": pa.array((truth.status == VACANT).astype(np.int64), mask=~observed),
            **_trait_columns("", kind),
            **_trait_columns("admin_", truth.record),
            "n_persons": pa.array(adults + children, mask=kind == NONE),
            "tenure": _labelled(("renter", "owner"), np.where(kind == NONE, NONE, owners)),
        }
        return pa.table(columns)

    def _person_table(
        self, kind: Ints, adults: Ints, children: Ints, rng: np.random.Generator
    ) -> tuple[Ints, pa.Table]:
        """Each person's address, and the persons. Adults come first; all share one race."""
        sizes = adults + children
        address = np.repeat(np.arange(len(kind)), sizes)
        position = np.arange(len(address)) - (np.cumsum(sizes) - sizes)[address]
        age_range = np.where(children > 0, 40, 75)[address]
        adult_age = 18 + (age_range * rng.beta(1.5, 2.2, len(address))).astype(np.int64)
        child_age = rng.integers(18, size=len(address))
        columns = {
            "unit_id": self._unit_ids.take(address),
            "person_no": position + 1,
            "age": np.where(position < adults[address], adult_age, child_age),
            "sex": _labelled(("F", "M"), rng.integers(2, size=len(address))),
            "race": _labelled(TRAITS["race"], CATEGORY_OF[0, kind[address]]),
        }
        return address, pa.table(columns)


def _members(kind: Ints, rng: np.random.Generator) -> tuple[Ints, Ints]:
    """Numbers of adults and of children that fit each type, and none where there is no type."""
    _, adult_category, has_children = CATEGORY_OF[:, kind]
    adults = 1 + adult_category + (adult_category == 2) * rng.poisson(0.5, len(kind))
    children = has_children * (1 + rng.poisson(0.9, len(kind)))
    return adults * (kind != NONE), children * (kind != NONE)


def _trait_columns(prefix: str, kind: Ints) -> dict[str, pa.Array]:
    return {
        prefix + trait: _labelled([labels[c] for c in category], kind)
        for (trait, labels), category in zip(TRAITS.items(), CATEGORY_OF, strict=True)
    }


def _labelled(labels: Sequence[str], codes: Ints) -> pa.Array:
    return pa.array(labels).take(pa.array(codes, mask=codes == NONE))


def _padded(numbers: Ints, width: int) -> pa.Array:
    return pc.ascii_lpad(pa.array(numbers).cast(pa.string()), width, "0")
