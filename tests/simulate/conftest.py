import pytest
from simulate.seasons import season_in

from telemetry.simulate import togiak


@pytest.fixture(scope="session")
def basin():
    return togiak()


@pytest.fixture(scope="session")
def flawless(basin, tmp_path_factory):
    return season_in(tmp_path_factory.mktemp("flawless"), basin, noise=0)


@pytest.fixture(scope="session")
def ordinary(basin, tmp_path_factory):
    return season_in(tmp_path_factory.mktemp("ordinary"), basin)


@pytest.fixture(scope="session")
def bad(basin, tmp_path_factory):
    return season_in(tmp_path_factory.mktemp("bad"), basin, noise=3)
