"""The methods paragraph of a stored result."""

from .._store.result import Result

PAPER = "the method of Maignant, Conrad and von Tycowicz (arXiv:2604.02380)"
SMOOTHING = "Velocity was smoothed with a diffusion kernel and projected on local tangent spaces."
CURVES = {
    "robust": "Each cell was traced back to the root by the mean path of a velocity-biased random "
    "walk on the nearest neighbour graph, and pseudotime was derived from that curve's length.",
    "paper": "Each cell was traced back to the root by integrating that field.",
}
BRANCHES = (
    "Cells were compared by the squared varifold distance between their curves. Candidate terminal "
    "states were classified by a pretrained logistic model of their separation from the other "
    "lineages, their size, their pseudotime and the flow through them. Branch points and lineages "
    "were read from the varifold distance, and cells were joined into a tree by family-joining."
)
MADE = (
    "No RNA velocity was measured. In its place, a field was made that points along the geodesic "
    "distance from a given root."
)
# What the user may have given, by the step that takes it
GIVEN = {
    ("reduce", "mask_obs"): "Some cells were left out.",
    ("reduce", "batch_key"): "Positions were corrected for the batches in {!r}.",
    ("reduce", "covariates"): "The effect of {} was removed.",
    ("curves", "root"): "The root was given.",
    ("curves", "time_key"): "The collection times in {!r} informed the root and the gaps.",
    ("lineages", "tips"): "The tips were given.",
    ("lineages", "n_tips"): "The number of tips was set to {}.",
}
# And what was done about the counts, by the warning that tells of it
CLEANED = {
    "shallow_cells": "Shallow cells were left out of the fit, and placed on the tree afterwards.",
    "broken_cells": "Broken cells were left out of the fit, and placed on the tree afterwards.",
}


def methods_paragraph(result: Result, version: str) -> str:
    """What was done to get this tree, for a paper."""
    if result.input.is_placed:
        return (
            f"Cells were placed on the tree of a reference with velotree {version}, by ridge "
            "regression on the shared genes and a vote of their ten nearest reference cells."
        )
    params, sentences = result.params, []
    if params.get("made_velocity"):
        sentences.append(MADE)
    sentences += [
        f"A differentiation tree was inferred with velotree {version}, which builds on {PAPER}.",
        f"Expression and velocity were represented in {params['n_comps']} dimensions.",
        *(text for name, text in CLEANED.items() if name in result.diagnostics),
    ]
    if cause := params.get("moments_retaken"):
        sentences.append(f"Positions were averaged again, to remove the effect of {cause}.")
    sentences += [SMOOTHING, CURVES[params["flavor"]], BRANCHES]
    for (step, name), text in GIVEN.items():
        if (record := result.record(step)) and name in record.given:
            sentences.append(text.format(record.given[name]))
    if edits := result.edits:
        sentences.append(f"The tree was then edited: {'; '.join(edits)}.")
    return " ".join(sentences)
