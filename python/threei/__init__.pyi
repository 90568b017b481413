from threei.api.batch import batch as batch
from threei.api.calibration import calibrate as calibrate
from threei.api.comparison import compare as compare
from threei.api.export import export as export
from threei.api.fluxes import flux as flux
from threei.api.grid import grid as grid
from threei.api.plot import plot as plot
from threei.api.retrieval import retrieve as retrieve
from threei.api.series import series as series
from threei.api.simulation import simulate as simulate
from threei.api.validation import validate as validate
from threei.core.deltas import Deltas as Deltas
from threei.core.errors import InputError as InputError
from threei.core.grids import Grid as Grid
from threei.core.soundings import Soundings as Soundings
from threei.core.swath import Swath as Swath
from threei.formats.observations.passes import read as read
from threei.formats.products.grid_file import read_grid as read_grid
from threei.formats.products.product import read_product as read_product

__version__: str
