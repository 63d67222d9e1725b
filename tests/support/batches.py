"""Inputs of several small simulated sites, and comparisons of result folders."""

import json
import subprocess
import sys
import time

import pyarrow.parquet as pq
from support import rosters
from support.rosters import TRAITS

from roster_impute import impute

SITES = 4
SETTINGS = {"sites": SITES, "scale": 0.05}
FLAGS = ["--traits", ",".join(TRAITS)]


def table(name):
    return getattr(rosters, name)(**SETTINGS)


def saved(frame, path, **settings):
    if ".csv" in path.suffixes:
        frame.to_csv(path, index=False, **settings)
    else:
        frame.to_parquet(path, index=False, **settings)
    return path


def contents(folder):
    """Each file's bytes. A Parquet file's types and cells, since its row groups may differ."""
    found = {}
    for path in folder.iterdir():
        if path.suffix == ".parquet":
            data = pq.read_table(path)
            found[path.name] = data.schema, data.to_pydict()
        else:
            found[path.name] = path.read_bytes()
    return found


def assert_same_folder(found, expected):
    runs = [json.loads((folder / "run.json").read_text()) for folder in (found, expected)]
    assert runs[0] == runs[1]
    found, expected = contents(found), contents(expected)
    assert sorted(found) == sorted(expected)
    assert [name for name in found if found[name] != expected[name]] == []


def assert_as_in_memory(out, addresses, format="csv", **options):
    expected = out.with_name("in-memory")
    impute(addresses, TRAITS, **options).save(expected, format=format, overwrite=True)
    assert_same_folder(out, expected)


def names(folder):
    return sorted(path.name for path in folder.iterdir())


def python(script, *arguments, **settings):
    return subprocess.Popen([sys.executable, "-c", script, *map(str, arguments)], **settings)


def wait_until(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "what was waited for did not happen"
        time.sleep(0.02)
