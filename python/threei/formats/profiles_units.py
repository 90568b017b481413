"""The units in which profiles come: for each spelling, the scale and offset to ours."""

Units = dict[str, tuple[float, float]]

_OZONE_PPMV_PER_KG_KG = 1e6 * 28.9647 / 47.9982


def _spelt(spellings: str, scale: float = 1.0, offset: float = 0.0) -> Units:
    return dict.fromkeys(spellings.split("|"), (scale, offset))


TEMPERATURE = _spelt("K|kelvin|degK|degrees_K") | _spelt(
    "degC|C|celsius|degree_C|degrees_C|degree_Celsius|degrees_Celsius", offset=273.15
)
TEMPERATURE_DIFFERENCE = _spelt("|".join(TEMPERATURE) + "|")
PRESSURE = _spelt("hPa|mb|mbar|millibar|millibars") | _spelt("Pa|pascal", 0.01) | _spelt("kPa", 10)
MASS_RATIO = _spelt("kg/kg|kg kg-1|g/g|g g-1|1") | _spelt("g/kg|g kg-1", 1e-3)
FRACTION = _spelt("1|fraction|0-1") | _spelt("%|percent", 0.01)
PPMV = _spelt("ppmv|ppm|1e-6|umol mol-1") | _spelt("ppbv|ppb|1e-9", 1e-3) | _spelt("mol/mol|mol mol-1|1", 1e6)
OZONE_BY_MASS = {unit: (scale * _OZONE_PPMV_PER_KG_KG, 0.0) for unit, (scale, _) in MASS_RATIO.items()}
LATITUDE = _spelt("degrees_north|degree_north|degrees_N|degree_N|degN|N|degree|degrees|deg|")
LONGITUDE = _spelt("degrees_east|degree_east|degrees_E|degree_E|degE|E|degree|degrees|deg|")
ANGLE = _spelt("degree|degrees|deg|") | _spelt("rad|radian|radians", 57.29577951308232)
FLUX = _spelt("W m-2|W/m2|watts per square meter|")
