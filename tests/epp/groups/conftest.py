import pytest

import hivest


@pytest.fixture(scope="session")
def example(tmp_path_factory):
    folder = tmp_path_factory.mktemp("groups") / "example"
    hivest.examples.write("key-populations", folder)
    return folder
