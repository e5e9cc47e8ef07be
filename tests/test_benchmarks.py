"""The benchmarks' command, their measures, and their agreement with the scripts beside the data."""

import re
from dataclasses import replace
from importlib import import_module
from pathlib import Path

import anndata as ad
import numpy as np
import pandas as pd
import pytest
from helpers import SHARED, needs_data, scorer

import velotree as vt
from benchmarks import data, fitting, learning, scores, situations, tables
from benchmarks.__main__ import BENCHMARKS, main
from velotree._core.fates import model

pytestmark = pytest.mark.filterwarnings("ignore::velotree.VelotreeWarning")
ROOT = Path(__file__).parents[1]
BIFURCATION = data.DYNGEN / "bifurcating_1.h5ad"


@pytest.fixture(autouse=True)
def _no_download(monkeypatch, tmp_path):
    monkeypatch.setenv("VELOTREE_PANCREAS", str(tmp_path / "absent.h5ad"))
    data._pancreas.cache_clear()


@pytest.fixture
def original(monkeypatch):
    """Imports a script that lies beside the data."""
    monkeypatch.syspath_prepend(SHARED)
    return import_module


@pytest.fixture(scope="module")
def dyngen():
    adata = data.read(BIFURCATION)
    return adata, fitting.fit(adata)


def test_each_benchmark_is_listed_and_has_its_command_in_the_manual(capsys):
    assert main(["--list"]) == 0
    assert re.findall(r"^- `(\w+)`: \w", capsys.readouterr().out, re.M) == list(BENCHMARKS)
    manual = "".join(page.read_text("utf-8") for page in (ROOT / "docs").glob("*.md"))
    assert set(re.findall(r"python -m benchmarks (\w+)", manual)) == set(BENCHMARKS)


@pytest.mark.parametrize(
    ("name", "reason"),
    [("tissues", "given as --data"), ("pancreas", "no file"), ("compare", "no file")],
)
def test_rows_without_their_data_are_skipped_with_the_reason(name, reason, capsys):
    assert main([name]) == 0
    lines = capsys.readouterr().out.strip().splitlines()[2:]
    assert lines
    assert all(line.startswith("- Skipped") and reason in line for line in lines)


def test_a_tissue_is_read_from_the_folder_and_scored(tmp_path, capsys):
    adata = data.read(BIFURCATION)
    adata.uns["call"] = {"n_tips": 2}
    (tmp_path / "cases").mkdir()
    with ad.settings.override(allow_write_nullable_strings=True):
        adata.write_h5ad(tmp_path / "cases" / "dentate.h5ad")
    assert main(["tissues", "--data", str(tmp_path), "--seeds", "7"]) == 0
    out = capsys.readouterr().out
    assert "| Dentate gyrus, UMAP | 1.00 |" in out
    assert "has no tissues/paul.h5ad" in out


@pytest.mark.parametrize("arguments", [["tisues"], ["--data", "no folder"], ["--seeds", "-1"]])
def test_bad_arguments_are_refused(arguments):
    with pytest.raises(SystemExit, match="2"):
        main(arguments)


def test_a_row_that_fails_is_reported_and_the_others_are_kept(monkeypatch, capsys):
    def broken(_):
        """One row of two fails."""
        return tables.Plan(["Row", "Value"], {"a": lambda: [1 / 0], "b": lambda: [2]})

    monkeypatch.setitem(BENCHMARKS, "broken", broken)
    assert main(["broken"]) == 1
    expected = "| Row | Value |\n| --- | --- |\n| b | 2 |\n\n- Failed a: ZeroDivisionError"
    assert expected in capsys.readouterr().out


def test_only_the_fit_of_the_model_uses_private_names_of_velotree():
    for path in set((ROOT / "benchmarks").glob("*.py")) - {Path(learning.__file__)}:
        assert not re.search(r"\b(velotree|vt)(\.\w+)*(\.| import )_", path.read_text("utf-8"))


def test_a_fit_sees_only_the_columns_that_a_user_would_name():
    adata = data.read(BIFURCATION)
    adata.obs["sample"], adata.uns["call"] = "one", {"batch_key": "sample"}
    hidden = fitting.blind(adata)
    assert (list(hidden.obs), list(hidden.var), dict(hidden.uns)) == (["sample"], [], {})


def test_the_answer_scores_full_marks_and_a_lost_fate_does_not():
    adata = data.read(BIFURCATION)
    time, one_tree = adata.obs["time"].to_numpy(), np.zeros(adata.n_obs, int)
    fates = adata.uns["answer"]["fates"]
    fate_of = {label: fate for fate, labels in fates.items() for label in labels}
    segment = np.array([fate_of.get(label, "trunk") for label in adata.obs["label"]])
    parents = {"trunk": None} | dict.fromkeys(fates, "trunk")
    right = scores.judge(adata, time, segment, parents, one_tree)
    assert [right[name] for name in ("fates", "branch", "order", "root")] == [1, 1, 100, 1]

    parents.pop(lost := next(iter(fates)))
    wrong = scores.judge(
        adata, -time, np.where(segment == lost, "trunk", segment), parents, one_tree
    )
    assert (wrong["fates"], wrong["order"], wrong["root"]) == (pytest.approx(2 / 3), 0, 0)


def test_dyngen_scores_equal_those_of_the_package(dyngen):
    adata, result = dyngen
    source, answered = ad.read_h5ad(BIFURCATION), result.copy()
    answered.obs = answered.obs.join(source.obs)
    answered.uns["milestone_network"] = source.uns["milestone_network"]
    ours, theirs = scores.score(adata, result), vt.metrics.evaluate(answered)
    assert (ours["order"], ours["branch"]) == pytest.approx((theirs["order"], theirs["branch"]))


def test_the_fit_recovers_the_model_that_made_its_examples():
    rng, true = np.random.default_rng(0), replace(model.fitted(), calibration=1.0)
    values = rng.uniform(learning.LOW, learning.HIGH, (20_000, len(learning.MEASURES)))
    chance = model.probability(true.score(values))
    table = pd.DataFrame(values, columns=learning.MEASURES)
    found = learning.fit(table.assign(is_fate=rng.random(len(table)) < chance, weight=1.0))
    assert np.abs(model.probability(found.score(values)) - chance).mean() < 0.02


def test_the_calibration_recovers_how_much_too_sure_some_scores_are():
    rng = np.random.default_rng(0)
    score = rng.uniform(-6, 6, 20_000)
    is_fate = rng.random(len(score)) < model.probability(0.6 * score)
    table = pd.DataFrame({"is_fate": is_fate, "weight": 1.0})
    assert learning.likeliest_factor(score, table) == pytest.approx(0.6, abs=0.03)


def test_a_study_that_is_left_out_has_no_say_in_its_model():
    rng = np.random.default_rng(0)
    values = rng.uniform(learning.LOW, learning.HIGH, (900, len(learning.MEASURES)))
    table = pd.DataFrame(values, columns=learning.MEASURES).assign(kind="tissue", weight=1.0)
    table["study"] = np.repeat(["a", "b", "c"], 300)
    table["is_fate"] = rng.random(900) < model.probability(model.fitted().score(values))
    whole, left_out = learning.calibrated(table, ["a"])
    table.loc[:99, "is_fate"] ^= True
    spoilt_whole, spoilt_left_out = learning.calibrated(table, ["a"])
    assert spoilt_whole.calibration != whole.calibration
    np.testing.assert_array_equal(spoilt_left_out["a"].score(values), left_out["a"].score(values))


def test_each_true_fate_is_one_example(dyngen):
    table = learning.examples(dyngen[0])
    assert table["is_fate"].sum() == 2 < len(table)


def test_each_real_study_has_a_model_without_it():
    whole = model.fitted()
    for study in {*data.STUDIES.values(), "pancreas", "marrow", "dentate", "root_tip"}:
        with learning.leaving_out(study):
            assert model.fitted().weights.shape == whole.weights.shape
            assert model.fitted() is not whole, study
    assert model.fitted() is whole


def assert_same_cells(ours, theirs):
    pd.testing.assert_frame_equal(ours.obs, theirs.obs)
    for layer in (None, "Ms", "velocity"):
        np.testing.assert_array_equal(ours.to_df(layer), theirs.to_df(layer))


@needs_data
class TestAgreementWithTheOriginals:
    def test_simulations(self, original):
        theirs = original("situations")
        assert {name: vars(tissue) for name, tissue in situations.SITUATIONS.items()} == {
            name: vars(tissue) for name, tissue in theirs.SITUATIONS.items()
        }
        troubles = {"cells": 300, "genes": 60, "width": 0.5, "piled": True, "rare": 0.05}
        troubles |= {"wrong": 1, "islands": 1, "doublets": 0.05, "batches": 2, "cycle": 0.2}
        for more in ({}, {"merges": 1, "backward": True}):
            a, b = (
                module.simulate(module.Tissue(**troubles, **more), np.random.default_rng(0))
                for module in (situations, theirs)
            )
            assert_same_cells(a, b)
            assert a.uns == b.uns
        assert_same_cells(situations.draw("tiny", 3), theirs.draw("tiny", 3))

    def test_landscapes(self, original):
        ours, theirs = (m.landscape(1, cells=150) for m in (situations, original("situations")))
        assert_same_cells(ours, theirs)
        guess = ours.obsm["true_fates"] ** 2
        assert scores.fate_error(ours, guess) == original("situations").fate_error(theirs, guess)

    @pytest.mark.parametrize("name", ["olfactory", "blastocyst", "retina"])
    def test_made_velocity(self, original, name):
        path = SHARED / "tissues" / f"{name}.h5ad"
        assert_same_cells(data.tissue(path, 5), original("tissues").draw(path, 5))

    @pytest.mark.parametrize(
        "troubles", [{}, {"islands": 1, "doublets": 0.03}, {"merges": 1}, {"backward": True}]
    )
    def test_scores(self, original, troubles, monkeypatch):
        tissue = situations.Tissue(cells=500, tips=3, genes=150, **troubles)
        adata, survey = situations.simulate(tissue, np.random.default_rng(0)), original("survey")
        result = fitting.fit(adata)
        monkeypatch.setattr(survey, "fit", lambda _: result)
        ours, theirs = scores.score(adata, result), survey.score(adata)
        for name in (*scores.MEASURES, "links", "true_links"):
            assert ours[name] == pytest.approx(theirs.get(name, np.nan), nan_ok=True), name
        for warned in ("", "weak_root"):
            silent, alarms = survey.honesty(pd.DataFrame([theirs | {"warned": warned}]))
            assert scores.silently_wrong(ours | {"warned": bool(warned)}) == bool(silent)
            assert scores.false_alarm(ours | {"warned": bool(warned)}) == bool(alarms)
        if not troubles:
            assert ours["path"] == pytest.approx(survey.path_correlation(adata, result)[0])

    def test_scores_of_the_pancreas(self):
        adata = data.pancreas(data.Options(SHARED))[::4].copy()
        known = scorer().truth(ad.AnnData(obs=adata.obs.rename(columns={"label": "clusters"})))
        rng, label = np.random.default_rng(0), adata.obs["label"].to_numpy(str)
        time = known.time + rng.normal(size=adata.n_obs)
        segment = np.where(rng.random(adata.n_obs) < 0.2, "Beta", label)
        ours = scores.judge(adata, time, segment, {"Beta": None}, np.zeros(adata.n_obs, int))
        assert ours["order"] == pytest.approx(scorer().order(time, known))
        assert ours["branch"] == pytest.approx(scorer().branch(segment, known))
