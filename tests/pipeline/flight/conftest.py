import pytest

from streamcd import build_reference
from tests.pipeline.flight.flying import fly, moving, save_reference, steady


def store_of(pair, folder):
    build_reference(save_reference(folder / "site.hdr", pair), folder / "site.zarr")
    return folder / "site.zarr"


@pytest.fixture(scope="session")
def pair():
    return steady()


@pytest.fixture(scope="session")
def site(tmp_path_factory):
    """The prepared reference of `pair`."""
    return store_of(steady(), tmp_path_factory.mktemp("site"))


@pytest.fixture(scope="session")
def wide_site(tmp_path_factory):
    """The prepared reference of `moving()`."""
    return store_of(moving(), tmp_path_factory.mktemp("wide"))


@pytest.fixture(scope="session")
def usual(site):
    """`pair` flown with nothing amiss."""
    return fly(site, steady().flight)
