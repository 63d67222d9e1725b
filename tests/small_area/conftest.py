import json
from dataclasses import dataclass
from pathlib import Path

import pandas as pd
import pytest


@dataclass
class Case:
    folder: Path

    def __post_init__(self):
        self.input = self.folder / "input.csv"
        self.expected = pd.read_csv(self.folder / "expected.csv")
        self.fit = json.loads((self.folder / "expected.json").read_text())


@pytest.fixture
def case(request):
    """An input with R's answers. Those that are not ours to ship need the shared folder."""

    def find(name):
        folder = Path(__file__).parent / "reference" / name
        if not folder.is_dir():
            folder = request.getfixturevalue("shared") / "reference" / name
        return Case(folder)

    return find
