"""The order in time of labels such as "D7", "E12.5", "24h" or "2024-03-01"."""

import re
import unicodedata

import pandas as pd

MISSING = ("", "na", "n/a", "nan", "none", "<na>")
ISO_DATE = re.compile(r"\d{4}-\d\d(-\d\d([t ].*)?)?")
NUMBER = re.compile(r"(\d+(?:[.,]\d+)*|(?<!\w)\.\d+)")
HOURS = {
    name: hours
    for names, hours in {
        "s sec second seconds": 1 / 3600,
        "min mins minute minutes": 1 / 60,
        "h hr hrs hour hours hpf hpi": 1,
        "d day days dpf dpi": 24,
        "w wk wks week weeks wpf wpi": 168,
    }.items()
    for name in names.split()
}


def values(labels: list[str]) -> list[float] | None:
    """A number for each label, NaN for one that names no time; or None if the order is in doubt."""
    texts = [unicodedata.normalize("NFKC", label).strip().lower() for label in labels]
    texts = [text.replace("\N{MINUS SIGN}", "-") for text in texts]
    known = sorted(set(texts) - set(MISSING))
    found = _plain(known) or _dates(known) or _patterned(known)
    if known and not found:
        return None
    value = dict(zip(known, found or (), strict=True))
    return [value.get(text, float("nan")) for text in texts]


def _plain(texts: list[str]) -> list[float] | None:
    numbers = pd.to_numeric(pd.Series(texts, dtype=object), errors="coerce")
    return None if numbers.isna().any() else list(numbers)


def _dates(texts: list[str]) -> list[float] | None:
    if not all(map(ISO_DATE.fullmatch, texts)):
        return None
    dates = pd.Series([text.upper() for text in texts])
    dates = pd.to_datetime(dates, format="ISO8601", utc=True, errors="coerce")
    return None if dates.isna().any() else list(dates.rank(method="dense"))


def _patterned(texts: list[str]) -> list[float] | None:
    """Labels that differ in one number alone, or in that and the unit of time that follows it."""
    rows = [NUMBER.split(text) for text in texts]  # words, and numbers between them
    if len({len(row) for row in rows}) != 1 or len(rows[0]) == 1:
        return None
    varying = [i for i in range(1, len(rows[0]), 2) if len({row[i] for row in rows}) > 1]
    if len(varying) > 1:
        return None
    at = varying[0] if varying else len(rows[0]) - 2
    # A hyphen that every label has after a word, as in "day-2", is no minus sign.
    joins = all(re.search(r"\w-$", "".join(row[:at])) for row in rows)
    patterns, numbers = set(), []
    for row in rows:
        if not re.fullmatch(r"\d*(\.\d+)?|\d+,\d\d?", row[at]):  # "1,500" has two readings
            return None
        words = [word.strip(" _-") for word in row[::2]]
        sign = -1 if row[at - 1].endswith("-") and not joins else 1
        unit = HOURS.get(words[at // 2 + 1])
        numbers.append(sign * float(row[at].replace(",", ".")) * (unit or 1))
        words[at // 2 + 1] = "h" if unit else words[at // 2 + 1]
        if numbers[-1] or any(words):  # a bare 0 fits every pattern
            patterns.add(tuple(HOURS.get(word, word) for word in words))
    # Where only some have the hyphen, "day-2" beside "day_7" is still no minus sign.
    mixed = not joins and min(numbers) < 0 and any(row[at - 1].endswith("_") for row in rows)
    return numbers if len(patterns) == 1 and not mixed else None
