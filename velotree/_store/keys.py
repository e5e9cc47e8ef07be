"""Where every result lives, and which step of the method writes it."""

from dataclasses import dataclass

FORMAT = 2
DEFAULT_STEM = "velotree"

# Results with a row for each cell or gene: name -> slot, and key with {} for the stem.
FIELDS = {
    "position": ("obsm", "X_{}"),
    "velocity": ("obsm", "{}_velocity"),
    "smoothed": ("obsm", "{}_velocity_smoothed"),
    "projected": ("obsm", "{}_velocity_projected"),
    "qc_pass": ("obs", "{}_qc_pass"),
    "local_dim": ("obs", "{}_local_dim"),
    "outlier": ("obs", "{}_outlier"),
    "agreement": ("obs", "{}_agreement"),
    "phase": ("obs", "{}_phase"),
    "varifold": ("obsm", "{}_varifold"),
    "dissimilarity": ("obsp", "{}_dissimilarity"),
    "tree": ("obsp", "{}_tree"),
    "pseudotime": ("obs", "{}_pseudotime"),
    "segment": ("obs", "{}_segment"),
    "lineages": ("obsm", "{}_lineages"),
    "novelty": ("obs", "{}_novelty"),
    "confidence": ("obs", "{}_confidence"),
    "change": ("obs", "{}_log2_fold_change"),
    "fates": ("obsm", "{}_fates"),
    "entropy": ("obs", "{}_entropy"),
    "module": ("var", "{}_module"),
    "segment_support": ("obs", "{}_segment_support"),
    "pseudotime_sd": ("obs", "{}_pseudotime_sd"),
}
# Keys in uns that scanpy keeps beside a categorical column, with {} for that column.
COLORS, SIZES, NAMES = "{}_colors", "{}_sizes", "{}_names"
# Dictionaries in uns[stem] to which several steps add entries.
SECTIONS = ("params", "tuning", "quality", "diagnostics")


@dataclass(frozen=True)
class Output:
    """A public call, and everything that it may write."""

    call: str
    fields: tuple[str, ...] = ()
    entries: tuple[str, ...] = ()  # in uns[stem]
    optional_fields: tuple[str, ...] = ()  # that some data or flavors do without
    optional_entries: tuple[str, ...] = ()


# The steps of the method, in their order. Each rests on all before it, but for the last two, which
# do not rest on each other.
STEPS = {
    "reduce": Output(
        "pp.reduce",
        fields=("position", "velocity"),
        entries=("landmarks", "anchor", "weights", "input"),
        optional_fields=("novelty", "confidence", "qc_pass"),
    ),
    "smooth_velocity": Output("pp.smooth_velocity", fields=("smoothed",)),
    "project_velocity": Output("pp.project_velocity", fields=("projected", "local_dim")),
    "curves": Output(
        "tl.curves",
        fields=("outlier", "agreement"),
        entries=("curves",),
        optional_fields=("phase",),
        optional_entries=("links", "bridges"),
    ),
    "dissimilarity": Output(
        "tl.dissimilarity",
        fields=("varifold",),
        optional_fields=("dissimilarity",),
        optional_entries=("varifold",),
    ),
    "tree": Output("tl.tree", fields=("tree",), optional_entries=("fitted_tree",)),
    "lineages": Output(
        "tl.lineages",
        fields=("segment", "lineages"),
        entries=("segments", "lineages", "segment_of_cell"),
        optional_entries=("candidates", "link_ends", "color_names"),
    ),
    "pseudotime": Output("tl.pseudotime", fields=("pseudotime",)),
}


def resting_on(step: str) -> list[str]:
    """A step of the method, and the later steps that rest on it."""
    order = list(STEPS)
    return [step] if step in ("lineages", "pseudotime") else order[order.index(step) :]
