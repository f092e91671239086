import os

import matplotlib
import pytest
from support import NINE, PAPER
from wording import watch_flattening

import bayes_penfa as bp

matplotlib.use("agg")
# PyTensor would record a stack for each node of a graph, which only decorates its error messages.
os.environ.setdefault("PYTENSOR_FLAGS", "traceback__limit=0")

# Workers take whole files in this order, and then the rest, so that none ends alone on a long one.
# The first compiles the kernel of NUTS, and the later ones find it on disk.
LONGEST_FIRST = [
    "test_priors.py",
    "test_derivatives.py",
    "test_release.py",
    "test_probit.py",
    "test_draws.py",
    "test_three_likelihoods.py",
    "test_commands.py",
    "test_adversity.py",
]


def pytest_configure(config):
    # xdist would begin with the files of the most tests, which here are the quickest.
    config.option.loadscopereorder = False


def pytest_collection_modifyitems(items):
    ranks = {name: rank for rank, name in enumerate(LONGEST_FIRST)}
    items.sort(key=lambda item: ranks.get(item.path.name, len(ranks)))


@pytest.fixture(scope="session", autouse=True)
def flattened():
    with pytest.MonkeyPatch.context() as patch:
        yield watch_flattening(patch)


@pytest.fixture(autouse=True)
def messages_keep_both_wordings(flattened):
    yield
    if flattened:
        places = "\n".join(dict.fromkeys(flattened))
        flattened.clear()
        pytest.fail(f"An f-string lost a message's flags. Join with +:\n{places}", pytrace=False)


@pytest.fixture
def hs():
    return bp.datasets.holzinger_swineford()


@pytest.fixture
def democracy():
    return bp.datasets.political_democracy()


@pytest.fixture(scope="session")
def nine():
    return bp.Model(NINE, bp.datasets.holzinger_swineford(), std_lv=True, cross_loadings=True)


@pytest.fixture(scope="session")
def sparse_fit(nine):
    return nine.fit()


@pytest.fixture(scope="session")
def paper():
    return bp.Model(PAPER, bp.datasets.holzinger_swineford())


@pytest.fixture(scope="session")
def schools_fit():
    model = bp.Model(NINE, bp.datasets.holzinger_swineford(), group="school", standardize=True)
    return model.fit(shrink=None, diff="alasso")
