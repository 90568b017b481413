"""The configuration, from a TOML file or from the record in a product."""

from threei.core.arrays import FilePath
from threei.core.errors import InputError
from threei.formats.products.product import is_product, read_product_attributes
from threei.formats.text import parse_toml, read_toml
from threei.retrieval.config import Config, config_from_table


def load_config(path: FilePath | None = None, edition: str | None = None) -> Config:
    """The edition's defaults if there is no `path`. `edition` overrides the file's."""
    if path is None or not is_product(path):
        return config_from_table({} if path is None else read_toml(path), edition, path or "configuration")
    record = read_product_attributes(path).get("configuration")
    if not isinstance(record, str):
        raise InputError(f"{path}: this NetCDF file records no configuration")
    recorded = config_from_table(parse_toml(record, path), None, path)
    if edition is None or str(edition) == recorded.edition:
        return recorded
    # A record lists the old edition's defaults too, which must not outlive it.
    return config_from_table(recorded.changes(), edition, path)
