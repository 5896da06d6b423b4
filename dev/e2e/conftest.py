from contextlib import ExitStack

import pytest

import support


@pytest.fixture(scope="session", autouse=True)
def _binaries():
    support.build()


@pytest.fixture
def world(tmp_path):
    with ExitStack() as cleanup:
        yield support.World(tmp_path, cleanup)
