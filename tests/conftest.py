import pytest
from hypothesis import settings

import velotree as vt

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.register_profile("random", derandomize=False, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def _simulated():
    return vt.datasets.simulate("bifurcating", n_cells=400, n_genes=100, velocity_noise=0.5)


@pytest.fixture(scope="session")
def _fitted(_simulated):
    return vt.tl.tree(_simulated, copy=True)


@pytest.fixture
def adata(_simulated):
    """A small bifurcation."""
    return _simulated.copy()


@pytest.fixture
def fitted(_fitted):
    """`adata` with its tree."""
    return _fitted.copy()
