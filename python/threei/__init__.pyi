from threei.api.batch import batch as batch
from threei.api.retrieval import retrieve as retrieve
from threei.api.simulation import simulate as simulate
from threei.core.errors import InputError as InputError
from threei.core.soundings import Soundings as Soundings
from threei.core.swath import Swath as Swath
from threei.formats.observations.passes import read as read
from threei.formats.products.product import read_product as read_product

__version__: str
