"""Whether the layers of spliced and unspliced counts can be what their names say."""

import numpy as np

from .._core.vectors import Array

LACKING = 30  # times less of a gene than a layer has of the others, for it to lack that gene
FEWEST = 20  # genes that the spliced counts must lack, for a swap to be named
CLEARLY = 2  # times as many as the unspliced counts lack, likewise


def fault(s: Array, u: Array) -> str:
    """What is wrong with the two layers, by their totals of each gene, and the cure; or ""."""
    for name, counts in (("spliced", s), ("unspliced", u)):
        if not counts.any():
            return (
                f"The layer of {name} counts is empty, so there is no velocity. Count the reads "
                "again with introns, or use vt.pp.pseudotime_velocity."
            )
    if np.array_equal(s, u):
        return (
            "The spliced and unspliced counts are identical, so there is no velocity. One layer "
            "was probably copied over the other. Read both again from the counter's output."
        )
    only_unspliced, only_spliced = _count_alone(u, s), _count_alone(s, u)
    if u.sum() > s.sum() and only_unspliced > max(FEWEST, CLEARLY * only_spliced):
        return (
            f"The spliced and unspliced counts look swapped: {only_unspliced} genes have hardly "
            f"any spliced counts, and only {only_spliced} hardly any unspliced ones. Time would "
            "run backward. Swap the two layers back, and compute the velocity again."
        )
    return ""


def _count_alone(own: Array, other: Array) -> int:
    """The number of a layer's genes that the other layer lacks.

    Many genes have short introns or none, and so spliced counts alone. Few have little else than
    introns. That does not depend on the totals of the layers, so it holds in nuclei too.
    """
    share = own / own.sum()
    is_measured = share * min(own.sum(), other.sum()) > LACKING
    return int(np.sum(is_measured & (LACKING * other / other.sum() < share)))
