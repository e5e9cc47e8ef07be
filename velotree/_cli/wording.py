"""The library's messages, in terms of the command's flags."""

import re
from collections.abc import Collection

PYTHON = re.compile(r"\b(vt|scv)\.\w|\badata\.\w+\(|\b[a-z_]+=|`")
PLAIN = {
    "pass (obs_column, value)": "give COLUMN=VALUE",
    "Call adata.obs_names_make_unique() first.": "Make the names of the cells unique.",
    "Recompute it, for example with vt.pp.recipe_velocity, and": "Recompute it with --mode, or",
    "See vt.pl.diagnostics, or leave": "To follow the velocity, leave",
    "See vt.get.links; `is_fate` in vt.get.segments,": "See the table of links; is_fate,",
    "So vt.get.links is empty, and": "So",
    ", and leave n_comps= out": "",
    "connect=True": "--connect",
    "connect=False": "--no-connect",
    "subset=True": "--subset",
    "adata.X": "X",
}


def reworded(message: str, options: Collection[str]) -> str:
    """One line, without the advice that only Python could follow."""
    text = " ".join(message.split())
    for python, plain in PLAIN.items():
        text = text.replace(python, plain)
    for name in options:
        flag = "--" + name.replace("_", "-")
        text = re.sub(rf"(?<![\w'-]){name}=(?:'(\w+)'|(\d+))", rf"{flag} \1\2", text)
        bare = rf"|(?<![\w'-]){name}(?![\w'])" if "_" in name else ""
        text = re.sub(rf"`{name}`|(?<![\w'-]){name}={bare}", flag, text)
    first, *rest = re.split(r"(?<=[.?]) (?=[A-Z])", text)
    return " ".join([first.replace("`", ""), *(part for part in rest if not PYTHON.search(part))])
