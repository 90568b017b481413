"""What the readers of forecasts look for, by the names that the centres give it, and what they deliver."""

from dataclasses import dataclass, field

from threei.core import units
from threei.retrieval.forecast import Series

MAX_POINTS = 30_000_000  # of one plane: a twentieth of a degree
LONGEST_MEAN = 86400.0  # s; the user is told of a mean over longer
WIND_HEIGHT = 10.0  # m


@dataclass(frozen=True)
class Quantity:
    known: units.Units
    limits: tuple[float, float]  # of a possible value, in our units
    standard_names: str
    names: str  # without case and punctuation: ECMWF, NCEP (its reanalyses, wgrib2, GrADS, THREDDS), MERRA and CMIP
    on_levels: bool = False


_SHARE = units.FRACTION | {"": (1.0, 0.0), "code table 4.218": (1.0, 0.0)}
_WIND = units.SPEED, (-150, 150)
QUANTITIES = {
    # K
    "temperature": Quantity(
        units.TEMPERATURE, (120, 350), "air_temperature",
        "t ta air temp temperature tmp tmpprs temperatureisobaric", True
    ),
    "dew_point": Quantity(units.TEMPERATURE, (120, 320), "dew_point_temperature", "dpt td dewpoint", True),
    "sea_surface_temperature": Quantity(
        units.TEMPERATURE, (200, 315),
        "sea_surface_temperature sea_surface_foundation_temperature sea_surface_skin_temperature "
        "sea_surface_subskin_temperature", "sst sstk tos analysedsst wtmp wtmpsurface",
    ),
    "skin_temperature": Quantity(
        units.TEMPERATURE, (160, 360), "surface_temperature",
        "skt ts skintemperature tmpsfc tmpsurface temperaturesurface",
    ),
    # kg/kg
    "specific_humidity": Quantity(
        units.MASS_RATIO, (-1e-3, 0.06), "specific_humidity",
        "q hus shum qv spfh spfhprs specifichumidityisobaric", True
    ),
    "mixing_ratio": Quantity(units.MASS_RATIO, (-1e-3, 0.06), "humidity_mixing_ratio", "mixr mixingratio", True),
    # hPa
    "sea_level_pressure": Quantity(
        units.PRESSURE, (850, 1120), "air_pressure_at_mean_sea_level air_pressure_at_sea_level",
        "msl mslp slp psl prmsl prmslmsl prmslmeansealevel presmeansealevel meansealevelpressure sealevelpressure "
        "pressurereducedtomslmsl mslet msletmsl msletmeansealevel mslma",
    ),
    "surface_pressure": Quantity(
        units.PRESSURE, (300, 1120), "surface_air_pressure", "sp ps surfacepressure pressfc pressurface pressuresurface"
    ),
    # m
    "surface_altitude": Quantity(
        units.HEIGHT, (-500, 9000), "surface_altitude surface_geopotential",
        "orog phis hgtsfc hgtsurface geopotentialatsurface geopotentialheightsurface z",
    ),
    "snow_depth": Quantity(
        units.HEIGHT, (-0.01, 1e3), "surface_snow_thickness", "sde snd snod snodsfc snodsurface snowdepthsurface"
    ),
    # kg m-2
    "snow_amount": Quantity(
        units.WATER, (-1, 1e6), "surface_snow_amount lwe_thickness_of_surface_snow_amount",
        "sd sdwe snw snomas weasd weasdsfc weasdsurface waterequivalentofaccumulatedsnowdepthsurface",
    ),
    # 0 to 1
    "relative_humidity": Quantity(
        units.FRACTION, (-0.2, 2), "relative_humidity", "r rh hur rhum rhprs relativehumidityisobaric", True
    ),
    "sea_ice_fraction": Quantity(
        _SHARE, (-0.01, 1.01), "sea_ice_area_fraction",
        "ci siconc sic ice icec icecsfc icecsurface icecoversurface seaicefraction seaicecover frseaice",
    ),
    "snow_fraction": Quantity(
        _SHARE, (-0.01, 1.01), "surface_snow_area_fraction", "snowc snowcsfc snowcsurface snc frsno"
    ),
    "land_fraction": Quantity(
        _SHARE, (-0.01, 1.01), "land_area_fraction land_binary_mask",
        "lsm land landsfc landsurface landseamask landcover0sea1landsurface sftlf frland landfrac",
    ),
    # m/s at 10 m
    "wind_speed": Quantity(*_WIND, "wind_speed", "si10 10si sfcwind ws wspd wind10maboveground"),
    "eastward_wind": Quantity(
        *_WIND, "eastward_wind",
        "u10 10u u10m uas u uwnd ugrd10m ugrd10maboveground ucomponentofwindheightaboveground",
    ),
    "northward_wind": Quantity(
        *_WIND, "northward_wind",
        "v10 10v v10m vas v vwnd vgrd10m vgrd10maboveground vcomponentofwindheightaboveground",
    ),
}  # fmt: skip
WINDS = ("wind_speed", "eastward_wind", "northward_wind")
BY_NAME = {
    units.plain_name(name): quantity
    for quantity, item in QUANTITIES.items()
    for name in f"{item.names} {item.standard_names}".split()
}
# Names that mean these only where the file says that the field is at the surface.
AT_SURFACE = dict.fromkeys(("t", "tmp"), "skin_temperature") | {"pres": "surface_pressure"}
AT_SURFACE |= dict.fromkeys(("gh", "hgt", "h"), "surface_altitude")


class Elsewhere(Exception):
    """A field of a known name that is not what we take, such as the temperature at 2 m. It says where that lies."""


@dataclass
class Listing:
    """What one file holds."""

    series: list[Series] = field(default_factory=list)
    notes: dict[str, None] = field(default_factory=dict)  # what was passed over and why, each once
    elsewhere: dict[str, str] = field(default_factory=dict)  # likewise by quantity, of interest only if that is lacking
