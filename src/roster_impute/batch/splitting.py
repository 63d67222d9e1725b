"""Inputs of any size as sites on disk. It decides and refuses what `load_sites` does in memory."""

import os
from collections.abc import Generator, Iterator, Mapping
from contextlib import ExitStack, closing
from dataclasses import dataclass
from itertools import chain
from pathlib import Path

import numpy as np
import pyarrow as pa

from roster_impute import files
from roster_impute.batch.commas import Commas
from roster_impute.batch.dealing import Dealt, deal_addresses
from roster_impute.batch.linking import AddressIds, Linked
from roster_impute.batch.workspace import Findings, Workspace
from roster_impute.errors import InputError, Problem, Problems
from roster_impute.events import Log
from roster_impute.files.reading import within_memory
from roster_impute.files.spool import Bucket, stored_types
from roster_impute.roster.inputs.layout import Layout, find_layout
from roster_impute.roster.inputs.sources import SiteInput, check_tables
from roster_impute.workers import read_ahead

Scans = Mapping[str, Iterator[files.Table]]


@dataclass(frozen=True)
class StoredSite:
    """Where one site's rows lie. It is small, and any process that sees the files can read it."""

    name: str
    layout: Layout
    household_columns: tuple[str, ...]
    addresses: Bucket
    commas: Commas
    others: Mapping[str, Linked]

    def read(self) -> SiteInput:
        table = self.commas.respelt(self.addresses.read())
        attached = {role: linked.attached(table) for role, linked in self.others.items()}
        rows = np.arange(len(table))
        return SiteInput(self.name, self.layout, self.household_columns, table, rows, **attached)


@dataclass(frozen=True)
class Split:
    sites: list[StoredSite]  # in order of name
    in_order: bool  # whether that is the order of the rows too
    types: Mapping[str, pa.DataType]  # of the address columns that travel as dictionaries
    problems: Problems  # those of whole files; a site's own show when it is encoded


def split_inputs(sources: Mapping[str, files.Source], workspace: Workspace, log: Log) -> Split:
    """Read each input once. An input that cannot be read at all raises an InputError."""
    options = workspace.options
    of_reading = {role: Log() for role in sources}
    with ExitStack() as stack:
        scans = {
            role: stack.enter_context(closing(_scan(source, role, of_reading[role], workspace)))
            for role, source in sources.items()
        }
        headers, scans_anew = _headers(scans)
        found = Findings()
        found.problems += check_tables(headers, options)
        layout = find_layout(headers["addresses"], options, found.problems, found.log)
        dealt = deal_addresses(scans_anew.pop("addresses"), layout, workspace)
        if not dealt.rows:
            empty = Problem("It has no rows.", "Check the export.", headers["addresses"].name)
            raise InputError(*found.problems, empty)
        found.include(dealt.of_columns)
        dealt.commas.note(headers["addresses"], found.log)
        size = max((_size_on_disk(sources[role]) for role in scans_anew), default=0)
        others = _link(dealt, scans_anew, size, layout, workspace, found)
        found.include(dealt.of_sites)
    log += [*chain(*of_reading.values()), *found.events()]

    household = tuple(name for name in layout.others if name not in dealt.staying)
    sites = [
        StoredSite(
            name,
            layout,
            household,
            bucket,
            dealt.commas,
            {role: v[number] for role, v in others.items()},
        )
        for number, (name, bucket) in enumerate(zip(dealt.names, dealt.buckets, strict=True))
    ]
    # Where site codes are faulty, no site of a long file is sure to have all of its rows.
    if dealt.of_sites.problems and dealt.parts > 1:
        sites = []
    sites.sort(key=lambda site: site.name)
    types = stored_types(headers["addresses"].data.schema)
    return Split(sites, dealt.site_order.holds, types, found.problems)


def _scan(
    source: files.Source, role: str, log: Log, workspace: Workspace
) -> Generator[files.Table, None, None]:
    parts = files.scan_table(
        source, role, log, workspace.options.reading, coded=role == "addresses"
    )
    with within_memory(source, role):
        yield from read_ahead(parts) if workspace.threads > 1 else parts


def _headers(scans: Scans) -> tuple[dict[str, files.Table], dict[str, Iterator[files.Table]]]:
    """Each input's first rows, and its scan with those put back."""
    problems, firsts = Problems(), {}
    for role, scan in scans.items():
        with problems.gathering():
            firsts[role] = next(scan)
    problems.raise_any()
    return firsts, {role: chain([first], scans[role]) for role, first in firsts.items()}


def _size_on_disk(source: files.Source) -> int:
    if not isinstance(source, str | os.PathLike):
        return 0
    path = Path(source).expanduser()
    return sum(file.stat().st_size for file in (path, *path.rglob("*")) if file.is_file())


def _link(
    dealt: Dealt, scans: Scans, size: int, layout: Layout, workspace: Workspace, found: Findings
) -> dict[str, list[Linked]]:
    # Ids that rise through the file are unique, and need no second look.
    if dealt.of_ids.problems or (dealt.id_order.holds and not scans):
        found.include(dealt.of_ids)
        return {}
    ids, others = AddressIds(dealt, layout, workspace, size), {}
    if not dealt.id_order.holds:
        with dealt.of_ids.problems.gathering():
            ids.refuse_duplicates()
    of_links = {role: Findings() for role in sorted(scans)}
    for role, scan in scans.items():
        if linked := ids.link(role, scan, found, of_links[role]):
            others[role] = linked
    ids.discard()
    for findings in (dealt.of_ids, *of_links.values()):
        found.include(findings)
    return others
