"""Parameter draws that become an xarray Dataset only if someone asks for one.

To import xarray, with Dask where that is installed, takes a fifth as long as a whole fit.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from hivest.types import Array

if TYPE_CHECKING:
    import xarray

GROUP = "posterior"  # where ArviZ looks


@dataclass(frozen=True, eq=False)
class Draws:
    axes: Mapping[str, Sequence[Any] | Array]  # the labels of each: whole numbers or text
    variables: Mapping[str, Array]  # each with all the axes

    def dataset(self) -> "xarray.Dataset":
        import xarray

        variables = {name: (tuple(self.axes), values) for name, values in self.variables.items()}
        return xarray.Dataset(variables, dict(self.axes))

    def write(self, path: Path) -> None:
        """The netCDF file that xarray would write."""
        import h5netcdf
        import h5py

        with h5netcdf.File(path, "w") as file:
            group = file.create_group(GROUP)
            group.dimensions = {axis: len(labels) for axis, labels in self.axes.items()}
            for axis, labels in self.axes.items():
                kind = h5py.string_dtype() if isinstance(labels[0], str) else np.int64
                group.create_variable(axis, (axis,), kind, data=np.array(labels, kind))
            for name, values in self.variables.items():
                group.create_variable(name, tuple(self.axes), data=values, fillvalue=np.nan)


class LazyDataset:
    """A field of a dataclass that takes ``Draws`` or a Dataset, and always gives a Dataset."""

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __set__(self, holder: object, value: "Draws | xarray.Dataset | None") -> None:
        vars(holder)[self._name] = value

    def __get__(self, holder: object, owner: type) -> "xarray.Dataset | None":
        found = None if holder is None else vars(holder)[self._name]
        if isinstance(found, Draws):
            found = vars(holder)[self._name] = found.dataset()
        return found
