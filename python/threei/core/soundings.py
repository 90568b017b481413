"""The product of one pass, in memory."""

from dataclasses import dataclass
from typing import Any

from threei.core.arrays import Array, FilePath

FORMAT_VERSION = 1  # of product files
TIME_UNITS = "seconds since 1970-01-01 00:00:00"


@dataclass(frozen=True)
class Variable:
    """Values with their dimensions and CF attributes. In floating-point values NaN is missing."""

    dimensions: tuple[str, ...]
    values: Array
    attributes: dict[str, Any]


@dataclass(frozen=True)
class Soundings:
    """The variables and global attributes of a product file. `soundings["quality"]` gives the values.

    Boxes are (row, column). `time` is in seconds since 1970, `level` runs from the top down, `layer` from the
    bottom up.
    """

    variables: dict[str, Variable]
    attributes: dict[str, Any]

    def __getitem__(self, name: str) -> Array:
        return self.variables[name].values

    def __contains__(self, name: str) -> bool:
        return name in self.variables

    def to_netcdf(self, path: FilePath) -> None:
        """Write the product. It appears whole or not at all."""
        from threei.formats.products.product import write_product

        write_product(self, path)

    def to_xarray(self) -> Any:
        """The product as an `xarray.Dataset`, as xarray would open its file."""
        from threei.formats.products.product import as_dataset

        return as_dataset(self)
