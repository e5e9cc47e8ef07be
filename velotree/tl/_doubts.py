"""When a comparison or a placement is in doubt, and what the warning says."""

from .._io.designs import Experiment


def of_design(study: Experiment, sample_key: str | None) -> dict[str, str]:
    """Doubts that can be had before any cell is counted."""
    found = {}
    if study.n_samples.min() < 2:
        cause = "No sample_key= was given"
        if sample_key is not None:
            cause = f"The condition {study.conditions[study.n_samples.argmin()]!r} has one sample"
        found["no_replicates"] = (
            f"{cause}, so there are effects and no p-values. Cells of one sample are not "
            "replicates: a test needs two or more samples in each condition."
        )
    if study.absorbed:
        found["covariates"] = (
            f"The covariate {study.absorbed[0]!r} changes nothing: the pairing of the samples, or "
            "the covariates before it, already adjust for it. Leave it out."
        )
    return found
