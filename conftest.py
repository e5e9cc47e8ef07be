"""Set-up that the tests and the docstring examples share."""

import matplotlib.pyplot as plt
import pytest

import velotree as vt
from velotree._core import parallel

plt.switch_backend("Agg")
parallel.NOTICE.is_given = True  # or it would land in the output of whichever test compiles first


@pytest.fixture(autouse=True)
def _namespace_and_figures(doctest_namespace):
    doctest_namespace["vt"] = vt
    yield
    plt.close("all")
