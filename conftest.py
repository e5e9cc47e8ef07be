"""Set-up that the tests and the docstring examples share."""

import matplotlib.pyplot as plt
import pytest

import velotree as vt

plt.switch_backend("Agg")


@pytest.fixture(autouse=True)
def _namespace_and_figures(doctest_namespace):
    doctest_namespace["vt"] = vt
    yield
    plt.close("all")
