"""The genes that decide a fork, their picture, and the report."""

import re

import numpy as np
import pytest
from edited import SEGMENT, TIME, tree
from helpers import snapshot

import velotree as vt
from velotree._cli import main


@pytest.fixture
def planted():
    """On D, gene0 is on from the fork and gene1 comes late; gene2 is on in E. The rest is noise."""
    adata, rng = tree(), np.random.default_rng(0)
    on_d, on_e = (adata.obs[SEGMENT] == name for name in "DE")
    is_late = adata.obs[TIME] > adata.obs[TIME][on_d].quantile(0.6)
    mean = np.ones(adata.shape) * 3
    mean[:, :3] = 0.3 + np.column_stack([4 * on_d, 15 * (on_d & is_late), 4 * on_e])
    adata.X = rng.poisson(mean * rng.lognormal(0, 0.3, (adata.n_obs, 1))).astype("f4")
    return adata


def test_a_regulator_leads_and_comes_on_before_a_product(planted):
    before, table = snapshot(planted), vt.get.drivers(planted, "D").set_index("gene")
    assert list(table) == ["effect", "pval", "pval_adj", "onset"]
    assert table.index[[0, -1]].tolist() == ["gene0", "gene2"]
    assert table["effect"]["gene0"] > 1
    assert table["pval_adj"]["gene1"] > 0.05
    time = planted.obs[TIME][planted.obs[SEGMENT] == "D"]
    assert table["onset"]["gene0"] < time.quantile(0.1)
    assert time.quantile(0.45) < table["onset"]["gene1"] < time.quantile(0.75)
    noise = table.drop(["gene0", "gene1", "gene2"])
    assert (noise["pval"] < 0.05).mean() < 0.1
    assert noise["onset"].isna().mean() > 0.9
    assert snapshot(planted) == before


def test_sisters_have_opposite_drivers(planted):
    d, e = (vt.get.drivers(planted, name).set_index("gene").sort_index() for name in "DE")
    np.testing.assert_allclose(d["effect"], -e["effect"], atol=1e-6)
    np.testing.assert_allclose(d["pval"], e["pval"], atol=1e-6)


def test_the_root_and_moments_are_refused(planted):
    with pytest.raises(KeyError, match=r"starts at a fork.*'B'"):
        vt.get.drivers(planted, "A")
    planted.layers["Ms"] = planted.X
    with pytest.raises(ValueError, match="smoothed"):
        vt.get.drivers(planted, "D", layer="Ms")


def test_the_heatmap_has_each_side_in_order_of_onset(planted):
    genes = ["gene2", "gene1", "gene0"]
    assert vt.pl.heatmap(planted, genes, branch="D", return_genes=True, show=False) == genes[::-1]
    ax = vt.pl.heatmap(planted, branch="D", show=False)
    assert [label.get_text() for label in ax.get_xticklabels(minor=True)] == ["D", "E"]


def test_the_report_holds_the_result_and_text_stays_text(planted):
    vt.tl.edit(planted, rename={"D": "<b>CD4 & $x$"})
    before, page = snapshot(planted), vt.get.report(planted)
    assert "<b>" not in page
    assert re.search(
        r"<td>&lt;b&gt;CD4 &amp; \$x\$</td>\s*<td>It is a fate.*\s*<td>gene1.*\s*<td>gene0", page
    )
    assert "rename D to &lt;b&gt;" in page
    assert re.findall(r'(?:src|href)="(.{5})', page) == ["data:"] * 3
    assert snapshot(planted) == before


def test_a_report_says_why_it_has_no_drivers(planted):
    planted.layers["Ms"] = planted.X
    assert "Drivers are left out" in vt.get.report(planted, layer="Ms")
    assert "<h2>Methods" in vt.get.report(planted[:, :0].copy())


def test_the_command_writes_a_report_and_refuses_other_endings(tmp_path, capsys):
    assert main(["--report", str(tmp_path / "tree.pdf")]) == 1
    assert ".html" in capsys.readouterr().err
    assert main(["--report", str(tmp_path / "tree.html")]) == 0
    assert [path.name for path in tmp_path.iterdir()] == ["tree.html"]
