"""Each tool's velocity is paired with its own expression."""

import anndata as ad
import numpy as np
import pytest
from helpers import assert_same_tree, check_tree, fit, n_tips

import velotree as vt

pytestmark = pytest.mark.filterwarnings("ignore:.* cells are too few")


@pytest.fixture
def linear(adata):
    """Expression and velocity on a linear scale, and an AnnData whose X is of no use."""
    x = adata.layers["spliced"] * 1.01
    blank = ad.AnnData(np.random.default_rng(0).normal(size=x.shape), adata.obs, adata.var)
    return x, adata.layers["velocity"] * (1 + x), blank


def reference(x, v, **arguments):
    return fit(ad.AnnData(layers={"Ms": x, "velocity": v}, shape=x.shape), **arguments)


@pytest.mark.parametrize(
    ("xkey", "vkey", "flags", "sign"),
    [
        ("M_t", "velocity_T", "use_for_transition", None),
        ("M_s", "velocity_S", "use_for_transition", None),
        ("spliced", "velocity", "velocity_genes", "velocity_params"),
        ("spliced_pyro", "velocity_pyro", "velocity_genes", None),
        ("Ms", "velo_s", "velo_s_genes", None),
        ("M_total", "velocity", "velocity_genes", None),
        ("Ms", "vae_velocity", "vae_velocity_genes", None),
        ("Ms", "velocity_gv", "velocity_gv_genes", None),
        ("Ms", "Velocity", "velocity_genes", None),
    ],
)
def test_pairs_and_gene_flags(linear, xkey, vkey, flags, sign):
    x, v, adata = linear
    trusted = adata.var[flags] = np.arange(100) >= 20
    adata.layers.update({xkey: x, vkey: np.where(trusted, v, -9 * v)})
    adata.uns[str(sign)] = {}
    vt.tl.tree(adata)
    assert adata.uns["velotree"]["params"]["xkey"] == xkey
    assert_same_tree(adata, reference(x, v * trusted), exact=True)


def test_tfvelo_before_its_rescaling(linear):
    x, v, adata = linear
    scale = adata.var["fit_scaling_y"] = np.geomspace(0.01, 100, 100)
    adata.layers.update({"M_total": x, "Ms": adata.X, "velo_hat": v * scale})
    assert_same_tree(vt.tl.tree(adata, copy=True), reference(x, v))
    adata.layers["velocity"] = v
    assert_same_tree(vt.tl.tree(adata, copy=True), reference(x, v))


def test_a_choice_or_a_guess_is_said(linear):
    x, v, adata = linear
    adata.layers.update({"Ms": x, "velocity": v, "spliced_pyro": x, "velocity_pyro": v, "mine": v})
    with pytest.warns(vt.VelotreeWarning, match=r"layers\['velocity'\].*also 'velocity_pyro'"):
        vt.tl.tree(adata)
    vt.tl.tree(adata, vkey="velocity_pyro")
    assert adata.uns["velotree"]["params"]["xkey"] == "spliced_pyro"
    with pytest.warns(vt.VelotreeWarning, match="'Ms'.*guess"):
        vt.tl.tree(adata, vkey="mine")
    adata.uns["mine_params"] = {}  # as scVelo leaves it
    vt.pp.reduce(adata, vkey="mine")


def test_latentvelos_velocity_belongs_to_its_scaled_counts(linear):
    x, v, adata = linear
    scale = 4 * (1 + x.std(axis=0))
    scaled = {"spliced": (x - x.mean(axis=0)) / scale, "velo_s": v / scale, "velo": v / scale}
    adata.layers.update({"Ms": x, "velo_u": v, **scaled})
    vt.pp.reduce(adata)
    params = adata.uns["velotree"]["params"]
    assert (params["xkey"], params["vkey"], params["transform"]) == ("spliced", "velo_s", "none")


@pytest.mark.parametrize("name", ["velocity_gv", "vae_velocity", "DeepVelo", "my_vel", "ds_dt"])
def test_no_velocity_is_passed_over_in_silence(adata, name):
    for beside in ("velocity_u", "variance_velocity", "latent_time_velovi", "level", "development"):
        adata.layers[beside] = adata.X
    vt.pp.reduce(adata.copy())
    adata.layers[name] = adata.layers["velocity"]
    with pytest.warns(vt.VelotreeWarning, match=f"also '{name}'\\. "):
        vt.pp.reduce(adata)


def test_a_velocity_of_an_unknown_tool_is_named(adata):
    adata.layers["newvelo"] = adata.layers.pop("velocity")
    with pytest.raises(KeyError, match=r"'newvelo'.*vkey="):
        vt.tl.tree(adata)


def test_an_embedding_as_x_is_pointed_to_use_rep(fitted):
    x, v = (fitted.obsm[key][:, :2] for key in ("X_velotree", "velotree_velocity"))
    text = fit(ad.AnnData(x, layers={"velocity": v})).uns["velotree"]["diagnostics"]["few_genes"]
    assert "use_rep=" in text
    assert "filters" not in text


@pytest.mark.parametrize("flavor", ["robust", "paper"])
@pytest.mark.parametrize("count", [1, 100])
def test_cells_without_counts_are_set_apart(adata, flavor, count):
    want = fit(adata[count:].copy(), flavor=flavor)
    adata.X[:count] = adata.layers["velocity"][:count] = 0
    fit(adata, flavor=flavor)
    check_tree(adata)
    assert f"no counts in {count} of" in adata.uns["velotree"]["diagnostics"]["empty_cells"]
    assert (adata.obs["velotree_segment"] == "no counts").tolist() == [True] * count + [False] * (
        400 - count
    )
    assert vt.get.segments(adata)["is_fate"].sum() == n_tips(want)
    assert adata.obs["velotree_pseudotime"].corr(want.obs["velotree_pseudotime"]) > 0.97
    vt.tl.support(adata, n_replicates=2)
    vt.tl.rank_genes(adata)
    vt.pl.trends(adata, show=False)
    vt.pl.tree(adata, basis="velotree", show=False)


def test_moments_that_were_scaled_gene_by_gene_get_their_scale_back_from_the_counts():
    adata = vt.datasets.simulate(n_cells=800)
    vt.pp.recipe_velocity(adata, subset=True)
    want, ms = vt.pp.reduce(adata, n_comps=5, copy=True), adata.layers["Ms"]
    span = np.ptp(ms, axis=0)
    adata.layers.update(Ms=(ms - ms.min(axis=0)) / span, velocity=adata.layers["velocity"] / span)
    for transform, restored in ((None, True), ("none", False)):
        found = vt.pp.reduce(adata, n_comps=5, transform=transform, copy=True)
        for key in ("X_velotree", "velotree_velocity"):
            error = np.linalg.norm(np.abs(found.obsm[key]) - np.abs(want.obsm[key]))
            assert (error < 0.25 * np.linalg.norm(want.obsm[key])) == restored
