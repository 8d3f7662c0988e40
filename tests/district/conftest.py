import shutil

import pandas as pd
import pytest

import hivest
from hivest.district.example import simulate

DISTRICTS = 9  # two regions, the second of one district


@pytest.fixture(scope="session")
def synthetia(tmp_path_factory):
    """A synthetic country's folder, and its truth."""
    folder = tmp_path_factory.mktemp("synthetia")
    return folder, simulate(folder, districts=DISTRICTS)


@pytest.fixture(scope="session")
def district_run(synthetia):
    return hivest.district.fit(synthetia[0], threads=2, config={"draws": 400})


class Folder:
    """A copy of the synthetic country to edit."""

    def __init__(self, path):
        self.path = path

    def __getitem__(self, name):
        return pd.read_csv(self.path / f"{name}.csv")

    def __setitem__(self, name, table):
        table.to_csv(self.path / f"{name}.csv", index=False)

    def __delitem__(self, name):
        (self.path / f"{name}.csv").unlink()

    def read(self, **settings):
        from hivest.district.data import read_inputs
        from hivest.district.settings import FitSettings

        return read_inputs(self.path, FitSettings(**settings))

    def problems(self, **settings):
        with pytest.raises(hivest.InputError) as raised:
            self.read(**settings)
        return str(raised.value)


@pytest.fixture
def folder(synthetia, tmp_path):
    return Folder(shutil.copytree(synthetia[0], tmp_path / "inputs"))
