"""AnnData as people really have it."""

from importlib.metadata import version

import anndata as ad
import numpy as np
import pandas as pd
import pytest
from helpers import assert_same_tree, check_tree, fit, round_trip
from hypothesis import given, settings
from hypothesis import strategies as st
from packaging.version import Version
from scipy import sparse

import velotree as vt
from velotree._data import reduction


def use_everything(adata):
    check_tree(adata)
    vt.tl.rank_genes(adata)
    vt.tl.lineages(adata)
    assert len(vt.get.curves(adata)) == adata.n_obs
    assert len(vt.get.networkx(adata)) == len(vt.get.tradeseq(adata)[0])
    vt.pl.tree(adata, color=adata.var_names[1], show=False)
    vt.pl.trends(adata, adata.var_names[:2], show=False)


def assert_sound(adata, order=96):
    check_tree(adata)
    scores = vt.metrics.evaluate(adata)
    assert scores["tips"] == 2
    assert scores["order"] > order
    assert scores["branch"] > 0.7


def converted(kind):
    def convert(adata, _):
        adata.X, adata.layers["velocity"] = kind(adata.X), kind(adata.layers["velocity"])
        return adata

    return convert


def scaled(factor):
    def convert(adata, _):
        adata.layers["velocity"] = adata.layers["velocity"] * factor
        return adata

    return convert


def named(cells, genes):
    def convert(adata, _):
        adata.obs_names = [cells(i) for i in range(adata.n_obs)]
        adata.var_names = [genes(i) for i in range(adata.n_vars)]
        return adata

    return convert


def backed(adata, folder):
    round_trip(adata, folder, "h5ad")
    return ad.read_h5ad(folder / "a.h5ad", backed="r")


def through_loom(adata, folder):
    if Version(version("anndata")) >= Version("0.14"):
        pytest.skip("anndata 0.14 reads no loom files")
    adata.var["velocity_genes"] = True
    adata.write_loom(folder / "a.loom")
    return ad.io.read_loom(folder / "a.loom", X_name="")


def with_constant_genes(adata, _):
    extra = ad.AnnData(np.full((400, 30), 2, "f4"), layers={"velocity": np.ones((400, 30), "f4")})
    extra.obs_names = adata.obs_names
    return ad.concat([extra, adata], axis=1)


FORMS = {
    "csr matrix": converted(sparse.csr_matrix),
    "csc matrix": converted(sparse.csc_matrix),
    "csr array": converted(sparse.csr_array),
    "csc array": converted(sparse.csc_array),
    "float64": converted(lambda m: m.astype(float)),
    "view": lambda a, _: ad.concat([a, a[:9]], index_unique="-")[:400],
    "backed": backed,
    "backed csr": lambda a, folder: backed(converted(sparse.csr_matrix)(a, folder), folder),
    "backed csc": lambda a, folder: backed(converted(sparse.csc_matrix)(a, folder), folder),
    "zarr": lambda a, folder: round_trip(a, folder, "zarr"),
    "loom": through_loom,
    "gene order": lambda a, _: a[:, ::-1].copy(),
    "tiny velocity": scaled(1e-20),
    "huge velocity": scaled(3e20),
    "constant genes": with_constant_genes,
    "repeated names": named(lambda i: f"c{i // 2}", lambda i: f"g{i // 3}"),
    "any script": named(lambda i: f"细胞 {i}", lambda i: f"ген{i}"),
}


@pytest.mark.parametrize("form", FORMS.values(), ids=FORMS)
@pytest.mark.filterwarnings("ignore:3 genes are named")
def test_the_same_tree_as_from_a_clean_object(adata, fitted, tmp_path, form):
    adata = form(adata, tmp_path)
    vt.tl.tree(adata)
    assert_same_tree(adata, fitted)
    use_everything(adata)


def test_cell_order(adata, fitted):
    shuffled = fit(adata[np.random.default_rng(0).permutation(400)].copy())
    assert_same_tree(shuffled[adata.obs_names], fitted)
    assert set(vt.get.networkx(shuffled).edges) == set(vt.get.networkx(fitted).edges)


@pytest.mark.parametrize("dtype", ["int64", "uint8"])
def test_integer_counts(adata, dtype):
    adata.layers["velocity"] *= 1 + adata.layers["spliced"]
    adata.X = adata.layers["spliced"].clip(max=255)
    want = vt.tl.tree(adata, copy=True)
    adata.X = adata.X.astype(dtype)
    assert_same_tree(fit(adata), want, exact=True)
    assert adata.uns["velotree"]["params"]["transform"] == "log1p"
    assert_sound(adata)


@pytest.mark.parametrize("flag", [None, True, False])
def test_genes_whose_velocity_is_all_nan(adata, flag):
    clean = adata.copy()
    clean.layers["velocity"][:, :30], adata.layers["velocity"][:, :30] = 0, np.nan
    if flag is not None:
        adata.var["velocity_genes"] = flag | (np.arange(100) >= 30)
    assert_same_tree(fit(adata), fit(clean), exact=True)


def test_very_many_genes_are_cut_to_the_informative_ones(adata, monkeypatch):
    monkeypatch.setattr(reduction, "MOST_GENES", 60)
    assert_sound(fit(adata))
    assert adata.uns["velotree"]["params"]["n_velocity_genes"] == 60


@pytest.mark.parametrize(
    ("xkey", "vkey", "arguments", "transform"),
    [
        ("Ms", "velocity", {}, "log1p"),
        ("M_s", "velocity_S", {}, "log1p"),
        ("Ms", "velocity", {}, "none"),
        ("mine", "speed", {"xkey": "mine", "vkey": "speed"}, "log1p"),
    ],
    ids=["scVelo", "dynamo", "veloVI", "named"],
)
@pytest.mark.filterwarnings("ignore:.* cells are too few")
def test_the_right_pair_is_found_whatever_x_holds(adata, xkey, vkey, arguments, transform):
    counts, velocity = adata.layers["spliced"] * 1.01, adata.layers.pop("velocity")
    scale = counts.max(axis=0) if transform == "none" else 1
    adata.layers[xkey], adata.layers[vkey] = counts / scale, velocity * (1 + counts) / scale
    if transform == "none":  # with counts, scaled moments would get their scale back
        adata.X = adata.X + np.random.default_rng(0).random(adata.shape)
        del adata.layers["spliced"]
    logged = vt.tl.tree(adata, copy=True, **arguments)
    adata.X = (adata.X - adata.X.mean(axis=0)) / adata.X.std(axis=0)
    assert_same_tree(fit(adata, **arguments), logged, exact=True)
    assert_sound(adata)
    params = adata.uns["velotree"]["params"]
    assert (params["xkey"], params["vkey"], params["transform"]) == (xkey, vkey, transform)
    other = "none" if transform == "log1p" else "log1p"
    assert fit(adata, transform=other, **arguments).uns["velotree"]["params"]["transform"] == other


def test_a_representation_without_loadings(adata, fitted):
    rng = np.random.default_rng(0)
    rotation = np.linalg.qr(rng.normal(size=(fitted.obsm["X_velotree"].shape[1],) * 2))[0]
    adata.obsm["X_harmony"] = fitted.obsm["X_velotree"] @ rotation
    adata.X += rng.choice([0, 1], (400, 1)) * rng.normal(0, 0.6, 100).astype("f4")  # two batches
    vt.tl.tree(adata, use_rep="X_harmony")
    assert_sound(adata)
    adata.obsm["arrows"] = fitted.obsm["velotree_velocity"] @ rotation
    del adata.layers["velocity"]
    vt.tl.tree(adata, use_rep="X_harmony", velocity_rep="arrows")
    assert_sound(adata)


@pytest.mark.parametrize("copies", [np.arange(200), np.zeros(200, int)], ids=["many", "of one"])
def test_a_third_of_the_cells_duplicated(adata, copies):
    adata = adata[np.r_[:400, copies]].copy()
    vt.tl.tree(adata)
    assert_sound(adata)
    time = adata.obs["velotree_pseudotime"].to_numpy()
    np.testing.assert_allclose(time[400:], time[copies], atol=1e-8)


def test_cells_with_zero_or_nan_velocity(adata):
    runs = []
    for first in range(4):
        cells = adata.copy()
        cells.layers["velocity"][first::5], cells.layers["velocity"][first + 1 :: 5] = 0, np.nan
        vt.tl.tree(cells)
        check_tree(cells)
        runs.append(vt.metrics.evaluate(cells))
    assert all(run["tips"] == 2 for run in runs)
    assert np.mean([run["branch"] for run in runs]) > 0.7
    assert np.mean([run["order"] for run in runs]) > 96


@pytest.mark.filterwarnings("ignore:.* cells are too few")
def test_fifty_cells(adata):
    adata = adata[:50].copy()
    with pytest.warns(vt.VelotreeWarning, match="too shallow to show every branch"):
        vt.tl.tree(adata)
    check_tree(adata)
    assert vt.metrics.evaluate(adata)["order"] > 90


@pytest.mark.filterwarnings("ignore:The root, cell")
def test_twenty_velocity_genes_warn(adata):
    adata.var["velocity_genes"] = np.arange(100) < 20
    with pytest.warns(vt.VelotreeWarning, match="Only 20 genes"):
        vt.tl.tree(adata)
    assert_sound(adata)


@pytest.mark.parametrize("flavor", ["robust", "paper"])
def test_masks_equal_subsetting(adata, flavor):
    adata.obs["keep"], adata.var["keep"] = adata.obs["true_time"] > 0.3, np.arange(100) % 4 > 0
    want = fit(adata[adata.obs["keep"], adata.var["keep"]].copy(), flavor=flavor)
    adata.X[~adata.obs["keep"].to_numpy()] = np.nan
    vt.tl.tree(adata, mask_obs="keep", mask_var=adata.var["keep"], flavor=flavor)
    assert (adata.obs["velotree_pseudotime"].notna() == adata.obs["keep"]).all()
    assert_same_tree(adata[adata.obs["keep"]], want)
    use_everything(adata)


@pytest.mark.parametrize(("slot", "factor"), [("X", 1e22), ("velocity", 1e40), ("X_space", 1e22)])
def test_values_too_large_for_single_precision_are_refused(slot, factor):
    rng = np.random.default_rng(0)
    arrays = {name: rng.normal(size=(60, 8)) for name in ("X", "velocity", "X_space")}
    arrays[slot][7] *= factor
    adata = ad.AnnData(
        arrays["X"], layers={"velocity": arrays["velocity"]}, obsm={"X_space": arrays["X_space"]}
    )
    with pytest.raises(ValueError, match="too large"):
        vt.tl.tree(adata, use_rep="X_space" if slot == "X_space" else None)


@st.composite
def odd_inputs(draw):
    rng = np.random.default_rng(draw(st.integers(0, 10**6)))
    shape = draw(st.integers(15, 90)), draw(st.integers(1, 12))
    kinds = {
        "noise": lambda: rng.normal(size=shape),
        "counts": lambda: rng.poisson(0.7, shape).astype(float),
        "line": lambda: np.outer(np.arange(shape[0]), rng.normal(size=shape[1])),
        "clumps": lambda: rng.normal(size=shape) + 100.0 * rng.integers(4, size=(shape[0], 1)),
        "heavy": lambda: rng.standard_cauchy(shape) ** 3,
        "constant": lambda: np.ones(shape),
        "one cell": lambda: np.eye(*shape) * (np.arange(shape[0]) == 0)[:, None],
    }
    x, v = (
        kinds[draw(st.sampled_from(list(kinds)))]() * draw(st.sampled_from([1, 1, 1e-9, 1e9]))
        for _ in range(2)
    )
    v[rng.random(shape) < draw(st.sampled_from([0, 0, 0.5]))] = np.nan
    adata = ad.AnnData(x, layers={"velocity": v})
    adata.obs["group"] = pd.Categorical(rng.choice(["a", "b"], shape[0]))
    options = {
        "flavor": st.sampled_from(["robust", "paper"]),
        "root": st.sampled_from(["3", ("group", "a")]),
        "n_tips": st.integers(1, 4),
        "n_comps": st.integers(1, 4),
        "n_landmarks": st.just(25),
        "groupby": st.just("group"),
        "mask_obs": st.just(rng.random(shape[0]) < 0.8),
    }
    return adata, draw(st.fixed_dictionaries({}, optional=options))


@given(odd_inputs())
@settings(max_examples=150)
def test_odd_input_gives_a_valid_tree_or_a_clear_error(case):
    adata, arguments = case
    refusals = (
        "Too few",
        "zero or NaN",
        "same in every",
        "too large",
        "`n_comps`",
        "`n_tips`",
        "mask_obs",
    )
    try:
        fit(adata, **arguments)
    except ValueError as error:
        if not any(text in str(error) for text in refusals):
            raise
        assert "velotree" not in adata.uns
    else:
        check_tree(adata)
        assert np.isfinite(vt.get.segments(adata)[["start", "end"]]).all(axis=None)
