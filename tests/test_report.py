"""Whether doubts reach the user. Filters belong to a process, so each test starts its own."""

import subprocess
import sys

import pytest
from helpers import round_trip

import velotree as vt

DOUBTFUL = """
import velotree as vt
vt.tl.tree(vt.datasets.simulate(4, n_cells=300, depth=0.02, velocity_noise=1))
"""


def python(*arguments):
    return subprocess.run([sys.executable, *arguments], check=True, capture_output=True, text=True)


@pytest.mark.parametrize(
    ("before", "heard"),
    [
        ("import scvelo", True),
        ("import scvelo; warnings.simplefilter('ignore')", False),
        ("warnings.simplefilter('ignore', UserWarning); import scvelo", False),
        ("warnings.simplefilter('ignore')", False),
    ],
)
def test_the_user_can_silence_doubts_and_scvelo_cannot(before, heard):
    text = python("-c", f"import warnings; {before}{DOUBTFUL}").stderr
    assert ("VelotreeWarning: The data are too shallow" in text) == heard


def test_the_recipe_leaves_other_warnings_on():
    code = """
import warnings, velotree as vt
vt.pp.recipe_velocity(vt.datasets.simulate(n_cells=200))
warnings.warn("still heard")
"""
    assert "UserWarning: still heard" in python("-c", code).stderr


def test_the_command_warns_after_the_recipe(tmp_path):
    adata = vt.datasets.simulate(n_cells=300, n_genes=30)
    del adata.layers["velocity"]
    round_trip(adata, tmp_path, "h5ad")
    assert "velotree: warning: Only" in python("-m", "velotree", tmp_path / "a.h5ad").stderr
