"""Which steps a call must run, with which arguments, and why. Nothing here touches data."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from .._store.entries import Record

RANDOM = ("reduce", "dissimilarity")
OF_ONE_FLAVOR = ("step", "margin", "connect")  # not lent to a call in another flavor
WHOLE_FIT = "tl.tree"  # the target of a call that is for no one step
UPSTREAM = "a step before it ran again, or its result was removed"


@dataclass(frozen=True)
class Job:
    """A step that must run."""

    record: Record
    reason: str = ""  # why its old result does not do, if it has one and was not called for


def plan(
    target: str,
    asked: Mapping[str, dict[str, Any]],
    seed: int,
    before: Mapping[str, Record],
    chosen: Mapping[str, Any],
    spoiled: Mapping[str, str],
) -> dict[str, Job]:
    """The jobs for a call of the step `target`, by the name of their step.

    `asked` has the call's arguments for each step that may be kept, `before` says how those last
    ran, `chosen` holds the values that they used, and `spoiled` says which no longer fit the data.
    """
    jobs: dict[str, Job] = {}
    for name, own in asked.items():
        if name == target:
            jobs[name] = Job(Record(given=own, lends=own, seed=seed, lent_seed=seed))
        elif name not in before:
            jobs[name] = Job(Record(given=own, seed=seed))
        else:
            new = _next_record(before[name], own, seed, is_whole_fit=target == WHOLE_FIT)
            change = _change(name, before[name], new, chosen) or spoiled.get(name)
            if reason := (UPSTREAM if jobs else change):
                jobs[name] = Job(new, reason)
    return jobs


def _next_record(old: Record, own: dict[str, Any], seed: int, *, is_whole_fit: bool) -> Record:
    """How a step would run again.

    A step that the user ran lends its arguments to later calls. One that `tl.tree` ran does not
    lend them to the next `tl.tree`, which therefore depends on its own arguments alone.
    """
    lent = old.lends if is_whole_fit else old.given
    if lent.get("flavor") != own.get("flavor"):
        lent = {name: value for name, value in lent.items() if name not in OF_ONE_FLAVOR}
    # The default seed, 0, stands for that of the step if the user ran it.
    return Record(
        lent | own, old.lends, (seed or old.lent_seed) if is_whole_fit else old.seed, old.lent_seed
    )


def _change(step: str, old: Record, new: Record, chosen: Mapping[str, Any]) -> str:
    """Which argument differs between two records, in words; or ""."""
    for name in sorted(old.given.keys() | new.given.keys()):
        # Asking for the value that was chosen anyway changes nothing.
        if old.given.get(name, chosen.get(name)) != new.given.get(name):
            return f"`{name}` has changed"
    return "`rng` has changed" if step in RANDOM and new.seed != old.seed else ""
