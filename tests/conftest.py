import matplotlib
import pytest
from support import NINE, PAPER
from wording import watch_flattening

import bayes_penfa as bp

matplotlib.use("agg")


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
