"""The floor of `retrieve`: import NumPy and netCDF4, read a swath file, and write a product that is already known.

python -m tools.benchmark.floor SWATH.nc PRODUCT.pickle OUT.nc
"""

import pickle
import sys

import netCDF4
import numpy as np

swath, known, output = sys.argv[1:]
with netCDF4.Dataset(swath) as source:
    observed = [np.asarray(item[:]) for group in source.groups.values() for item in group.variables.values()]
with open(known, "rb") as file:
    attributes, variables = pickle.load(file)
with netCDF4.Dataset(output, "w") as product:
    product.setncatts(attributes)
    for name, (dimensions, values, notes) in variables.items():
        for dimension, size in zip(dimensions, values.shape, strict=True):
            if dimension not in product.dimensions:
                product.createDimension(dimension, size)
        stored = product.createVariable(name, str if values.dtype.kind in "UO" else values.dtype, dimensions)
        stored.setncatts(notes)
        stored[...] = values
