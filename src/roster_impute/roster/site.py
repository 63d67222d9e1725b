"""One site as validated integer codes: what every step of the roster works on."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from math import prod

import numpy as np

from roster_impute.arrays import Bools, Floats, Ints

RESPONDENT, NRFU, NONSAMPLE = 0, 1, 2
STATUSES = ("respondent", "nrfu", "nonsample")
UNKNOWN = -1

# A term is a set of traits, by their positions.
Term = tuple[int, ...]


@dataclass(frozen=True)
class Types:
    """The household types: the cross-classification of the traits, the last varying fastest."""

    traits: tuple[str, ...]
    levels: tuple[tuple[str, ...], ...]
    possible: Bools

    def __len__(self) -> int:
        return prod(self.shape)

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(map(len, self.levels))

    @cached_property
    def codes(self) -> Ints:
        """Types x traits: the level of each trait in each type."""
        return np.stack(np.unravel_index(np.arange(len(self)), self.shape), axis=1)

    @cached_property
    def members(self) -> Floats:
        """Types x categories: multiplying by it sums types to the levels of each trait in turn."""
        levels = zip(self.shape, self.codes.T, strict=True)
        return np.hstack([np.eye(size)[level] for size, level in levels])

    def of(self, traits: Ints) -> Ints:
        """The type of each row of trait levels; UNKNOWN if it has a gap or is impossible."""
        types = np.ravel_multi_index(tuple(traits.T), self.shape, mode="clip")
        complete = np.logical_and.reduce([column >= 0 for column in traits.T])
        return np.where(complete & self.possible[types], types, UNKNOWN)

    def classes(self, term: Term) -> Ints:
        """The class of each type in the cross-classification of a term's traits."""
        classes = np.zeros(len(self), np.int64)
        for trait in term:
            classes = classes * self.shape[trait] + self.codes[:, trait]
        return classes

    def collapse(self, table: Floats | Ints, term: Term) -> Floats:
        """Sum the last axis of a table from types to the classes of a term."""
        cube = table.reshape(*table.shape[:-1], *self.shape)
        lead = table.ndim - 1
        others = tuple(lead + trait for trait in range(len(self.shape)) if trait not in term)
        width = prod(self.shape[trait] for trait in term)
        sums: Floats = cube.sum(axis=others, dtype=np.float64)
        return sums.reshape(*table.shape[:-1], width)

    def name(self, term: Term) -> str:
        return "*".join(self.traits[trait] for trait in term) or "total"

    def describe(self, type: int, term: Term | None = None) -> str:
        """`race=black, adults=2`, for the traits of a term or for all of them."""
        shown = range(len(self.traits)) if term is None else term
        return ", ".join(f"{self.traits[t]}={self.levels[t][self.codes[type, t]]}" for t in shown)


@dataclass(frozen=True)
class Site:
    """A site's addresses, sorted by tract, block and id, so that input order never matters.

    Blocks are numbered in that order too. Change a site only by `dataclasses.replace`.
    """

    name: str
    types: Types
    tract_names: Sequence[str]
    block_names: Sequence[str]
    tract_of_block: Ints

    # One entry an address.
    row: Ints  # its row in the site's address table
    block: Ints
    status: Ints
    vacant: Ints  # 1, 0 or UNKNOWN
    traits: Ints  # addresses x traits; UNKNOWN where missing, vacant or nonsample
    record: Ints  # the same, from the administrative record
    represents: Floats  # the nonsample addresses that an nrfu address stands for: weight - 1
    persons: Ints | None = None  # how many person rows it has
    record_persons: Ints | None = None
    vacancy_covariates: Floats | None = None  # the user's formula; zeros for respondents

    @property
    def blocks(self) -> int:
        return len(self.tract_of_block)

    @property
    def tracts(self) -> int:
        return len(self.tract_names)

    @property
    def label(self) -> str:
        """How a message refers to the site."""
        return f"site '{self.name}'" if self.name else "the site"

    @cached_property
    def tract(self) -> Ints:
        return self.tract_of_block[self.block]

    @cached_property
    def type(self) -> Ints:
        return self.types.of(self.traits)

    @cached_property
    def record_type(self) -> Ints:
        """UNKNOWN unless the record is complete."""
        return self.types.of(self.record)

    @cached_property
    def has_record(self) -> Bools:
        """Whether the address has a record, even a partly filled one."""
        return np.asarray(np.logical_or.reduce([column >= 0 for column in self.record.T]))

    @cached_property
    def nonsample(self) -> Ints:
        """The addresses to impute."""
        return np.flatnonzero(self.status == NONSAMPLE)

    @cached_property
    def sample(self) -> Ints:
        """The followed-up households whose type is known."""
        return np.flatnonzero((self.status == NRFU) & (self.type >= 0))

    @cached_property
    def respondents(self) -> Ints:
        """The responding households whose type is known."""
        return np.flatnonzero((self.status == RESPONDENT) & (self.type >= 0))

    def by_block(self, addresses: Ints, types: Ints, weights: Floats | None = None) -> Floats:
        """Blocks x types: these addresses counted under the given types."""
        return crosstab(self.block[addresses], types, (self.blocks, len(self.types)), weights)

    def nonsample_by_block(self, values: Floats) -> Floats:
        """Each block's sum of a value that every nonsample address has."""
        return np.bincount(self.block[self.nonsample], values, self.blocks).astype(np.float64)

    def by_tract(self, by_block: Floats | Ints) -> Floats:
        """Sum the first axis of a table from blocks to tracts."""
        return np.add.reduceat(by_block, self.tract_starts[:-1], axis=0, dtype=np.float64)

    @cached_property
    def tract_starts(self) -> Ints:
        """Each tract's first block, and then the number of blocks."""
        return np.searchsorted(self.tract_of_block, np.arange(self.tracts + 1))

    def tracts_named(self, tracts: Ints) -> list[str]:
        return [self.tract_names[tract] for tract in tracts.tolist()]

    def block_label(self, block: int) -> str:
        tract, name = self.tract_names[self.tract_of_block[block]], self.block_names[block]
        return name if name.startswith(tract) else f"{tract}/{name}"

    def stream(self, seed: int, step: str, number: int = 0) -> np.random.Generator:
        """Random numbers that depend on the seed, this site's name and the step alone."""
        digest = hashlib.sha256(f"{seed}\0{self.name}\0{step}\0{number}".encode()).digest()
        return np.random.default_rng(int.from_bytes(digest))


def crosstab(
    rows: Ints, columns: Ints, shape: tuple[int, int], weights: Floats | None = None
) -> Floats:
    counts = np.bincount(rows * shape[1] + columns, weights, minlength=shape[0] * shape[1])
    return counts.reshape(shape).astype(np.float64, copy=False)


def shares(table: Floats, otherwise: Floats | float = 0.0) -> Floats:
    """Each row as shares of its total; a row of zeros takes `otherwise`."""
    totals = table.sum(axis=-1, keepdims=True)
    return np.where(totals > 0, table / np.where(totals > 0, totals, 1), otherwise)


def equal_within_tracts(tract: Ints, status: Ints) -> Floats:
    """`Site.represents` under one sampling rate in each tract."""
    sampled = np.bincount(tract, status == NRFU)
    left = np.bincount(tract, status == NONSAMPLE)
    return np.where(status == NRFU, (left / np.maximum(sampled, 1))[tract], 0.0)
