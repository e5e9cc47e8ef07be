"""The warnings about the input, which can be raised before any curve is drawn."""

from .._data.quality import PoorCells, Quality
from .._data.reduction import Reading

FEW_GENES = 40
COHERENT = 0.1
ERASED = 0.01
# A median cell is too shallow under both: a few well-measured genes can do with fewer molecules.
FEW_MOLECULES, FEW_FOR_EACH_GENE = 800, 0.4


def input_warnings(read: Reading, coherence: float, n_cells: int) -> dict[str, str]:
    """Warnings about the layers and the velocity."""
    found, count = {}, read.used.get("n_velocity_genes", FEW_GENES)
    if count < FEW_GENES and read.centred:
        found["few_genes"] = (
            f"Expression has only {count} columns with a velocity, and negative values, as an "
            "embedding has. If it is one, put it and its velocity in obsm, and name them with "
            "use_rep= and velocity_rep=."
        )
    elif count < FEW_GENES:
        found["few_genes"] = (
            f"Only {count} genes have a usable velocity, so its direction may be wrong. Relax the "
            "gene filters and recompute velocity, or give root=."
        )
    if read.guess:
        found["layers"] = read.guess
    if read.empty.any():
        found["empty_cells"] = (
            f"There are no counts in {read.empty.sum():,} of the cells. They are set apart, on a "
            "segment of their own. Filter them out, or leave them out with mask_obs=."
        )
    if coherence < max(COHERENT, n_cells**-0.5):
        found["incoherent"] = (
            f"The velocity field is incoherent: neighbours agree at cosine {coherence:.2f}. "
            "The root and the direction of time are guesses. Recompute velocity, or give root=."
        )
    return found


def count_warnings(quality: Quality, *, is_cleaned: bool) -> dict[str, str]:
    """Warnings about the counts of all cells, from which ambient RNA may have been taken."""
    if quality.layer_fault:
        return {"splicing": quality.layer_fault}
    found, n_genes = {}, quality.adata.n_vars
    if quality.depth < min(FEW_MOLECULES, FEW_FOR_EACH_GENE * n_genes):
        found["low_depth"] = (
            f"The sequencing depth is low: the median cell has {quality.depth:,.0f} spliced counts "
            f"in {n_genes:,} genes. Small or similar fates may be missing, and cells may "
            "be on the wrong branch. Check the fates against markers, and give tips= if you know "
            "them."
        )
    if quality.soup and quality.is_contaminated:
        outcome = (
            "Each cell's share was taken out of its position in the tree. Your counts, the "
            "velocity and the gene tests still hold it"
            if is_cleaned
            else "It cannot be taken out of these positions, and can make false fates"
        )
        found["ambient_rna"] = (
            f"About {quality.soup.share:.0%} of the spliced counts look like ambient RNA: cells "
            f"that do not transcribe genes such as {', '.join(quality.soup.genes)} hold their "
            f"mRNA. {outcome}. SoupX, DecontX or CellBender can remove it from the counts."
        )
    return found


def poor_cell_warnings(poor: PoorCells, column: str) -> dict[str, str]:
    """Warnings about the cells that were set aside, which are False in the obs `column`."""
    found = {}
    outcome = (
        "They did not shape the tree, and were placed on it beside the healthy cells that are most "
        f"like them. They are False in obs[{column!r}]; mask_obs={column!r} leaves them out."
    )
    if count := poor.shallow.sum():
        found["shallow_cells"] = (
            f"{count:,} cells have far fewer counts than the cells that are like them. {outcome}"
        )
    if count := poor.broken.sum():
        found["broken_cells"] = (
            f"{count:,} cells look broken: their share of mitochondrial or unspliced counts is far "
            f"above that of the cells that are like them. {outcome}"
        )
    return found


def batch_warnings(erased: float) -> dict[str, str]:
    """Warnings about a batch correction."""
    text = (
        "Some batches lack a state that others have, and batch_key= pulls it toward their cells. "
        "If the batches are conditions or times, that difference may be what you are looking for. "
        "Compare with a run without batch_key=, or correct by a column that is technical alone."
    )
    return {"batch_erases": text} if erased > ERASED else {}
