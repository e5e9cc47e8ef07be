"""Which steps a call must run, with which arguments, and why. Nothing here touches data."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Final

RANDOM = ("reduce", "dissimilarity")
LAST = ("lineages", "pseudotime")  # `tl.tree` always runs these afresh
DEFAULT_FLAVOR: Final = "robust"
OF_ONE_FLAVOR = ("step", "margin", "connect")  # not lent to a call in another flavor
UPSTREAM = "a step before it ran again, or its result was removed"


@dataclass(frozen=True)
class Record:
    """How a step was run. Arguments are in the form in which they are stored."""

    given: dict[str, Any] = field(default_factory=dict)
    lends: dict[str, Any] = field(default_factory=dict)  # to a later `tl.tree`
    by_user: bool = False
    seed: int = 0


@dataclass(frozen=True)
class Job:
    """A step that must run."""

    name: str
    record: Record
    reason: str = ""  # why its old result does not do, if it has one and was not called for


def plan(
    target: str,
    asked: Mapping[str, dict[str, Any]],
    seed: int,
    before: Mapping[str, Record],
    chosen: Mapping[str, Any],
    spoiled: Mapping[str, str],
) -> list[Job]:
    """The jobs for a call of the step `target`.

    `asked` has the call's arguments for each step up to it, `before` says how the steps last ran,
    `chosen` holds the values that they used, and `spoiled` says which no longer fit the data.

    A step that the user ran lends its arguments to later calls. One that `tl.tree` ran does not
    lend them to the next `tl.tree`, which therefore depends on its own arguments alone.
    """
    jobs: list[Job] = []
    for name, own in asked.items():
        old = before.get(name)
        if name == target:
            jobs.append(Job(name, Record(own, own, True, seed)))
        elif old is None or name in LAST:
            jobs.append(Job(name, Record(own, {}, old is not None and old.by_user, seed)))
        else:
            lent = old.lends if target == "tree" else old.given
            if lent.get("flavor") != own.get("flavor"):
                lent = {key: value for key, value in lent.items() if key not in OF_ONE_FLAVOR}
            keeps_seed = target != "tree" or (old.by_user and not seed)
            new = Record(lent | own, old.lends, old.by_user, old.seed if keeps_seed else seed)
            reason = UPSTREAM if jobs else _change(name, old, new, chosen) or spoiled.get(name)
            if reason:
                jobs.append(Job(name, new, reason))
    return jobs


def _change(step: str, old: Record, new: Record, chosen: Mapping[str, Any]) -> str:
    # Earlier releases recorded no flavor for the steps that they always ran as the default does.
    chosen = {**chosen, "flavor": DEFAULT_FLAVOR}
    for name in sorted(old.given.keys() | new.given.keys()):
        # Asking for the value that was chosen anyway changes nothing.
        if old.given.get(name, chosen.get(name)) != new.given.get(name):
            return f"`{name}` has changed"
    return "`rng` has changed" if step in RANDOM and new.seed != old.seed else ""
