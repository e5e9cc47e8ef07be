"""The manual's lists of warnings and of keys are those of the code."""

import re
from pathlib import Path

from velotree._data import producers
from velotree._store.keys import FIELDS, SECTIONS
from velotree._store.result import OUTPUTS

ROOT = Path(__file__).parents[1]


def first_column(page, heading):
    """The text in backticks in the first column of the table under a heading."""
    section = (ROOT / "docs" / page).read_text("utf-8").split(f"{heading}\n")[1].split("\n## ")[0]
    cells = re.findall(r"^\| (`.*?) \|", section, re.MULTILINE)
    return set(re.findall(r"`(.*?)`", " ".join(cells)))


def test_every_kept_warning_is_listed_and_no_other():
    source = "".join(path.read_text("utf-8") for path in ROOT.glob("velotree/*/*_warnings.py"))
    names = set(re.findall(r'(?:found\[|return \{\s*)"(\w+)"', source))
    assert first_column("warnings.md", "# Warnings") == names | {
        "beside_exact",
        "beside_velocity_rep",
    }


def test_every_key_is_listed_and_no_other():
    keys = {f'{slot}["{key.format("velotree")}"]' for slot, key in FIELDS.values()}
    keys |= {f'obs["{key}"]' for key in (producers.RUN, producers.DEPTH, producers.ROOT_DISTANCE)}
    assert first_column("data-model.md", "## Keys") == keys


def test_every_entry_is_listed_and_no_other():
    entries = {name for each in OUTPUTS.values() for name in each.entries + each.optional_entries}
    entries |= {*SECTIONS, "format", "steps", "fields", "edits", "carried"}
    assert first_column("data-model.md", '## `uns["velotree"]`') == entries
