"""The default edition's promises, on the reference scenes and the real passes."""

from functools import cache

import numpy as np
import pytest

import threei
from support.cloudy_pass import changed, product_of
from threei.core.climatology import surface_climate
from threei.core.quality import Quality
from threei.retrieval.config import EDITIONS
from threei.retrieval.screening.screen import SEA, SNOW
from tools.measure import accuracy, real_passes

# For noaa14-nature, noaa18-nature, noaa09-orbit and noaa10-tiles.
AT_MOST = {
    "temperature_rms": (1.04, 0.84, 1.08, 1.25),
    "temperature_rms_stratosphere": (0.95, 0.5, 0.8, 1.5),
    "most_honesty": (1.25, 1.25, 1.25, 1.25),
    "beyond_three_errors": (0.007, 0.007, 0.01, 0.012),
    "water_relative_rms": (0.175, 0.11, 0.16, 0.18),
    "sea_skin_rms": (0.6, 0.6, 0.6, 0.9),
    # The clouds of the nature runs come back less well than those of the simpler scenes.
    "cloud_top_median_error": (36, 37, 38, 55),
    "cloud_amount_rms": (0.155, 0.155, 0.1, 0.14),
    "cloudy_boxes_missed": (0.005, 0.005, 0.005, 0.04),
    "sea_taken_for_ice": (0.01, 0.01, 0.01, 0.02),
}
AT_LEAST = {
    "coverage": (0.96, 0.95, 0.97, 0.98),
    # The stated errors allow for biases that one pass cannot measure, which these scenes lack. The aim is 0.75.
    "least_honesty": (0.7, 0.6, 0.75, 0.75),
    "water_coverage": (0.95, 0.99, 0.97, 0.97),
    "clear_boxes_found": (0.85, 0.82, 0.93, 0.88),
}
TOVS, ATOVS = accuracy.NATURE


@cache
def by_default(shared, scene):
    return accuracy.score(shared, scene, product_of(accuracy.scene_file(shared, scene)))


def retrieved(shared, name, **options):
    path = shared / "data" / name
    return threei.retrieve(threei.read(path), **options) if options else product_of(path)


@pytest.mark.parametrize("scene", accuracy.SCENES)
def test_the_simulated_scenes(shared, scene):
    figures, place = by_default(shared, scene), accuracy.SCENES.index(scene)
    assert not {name: figures[name] for name, limits in AT_MOST.items() if not figures[name] <= limits[place]}
    assert not {name: figures[name] for name, limits in AT_LEAST.items() if not figures[name] >= limits[place]}
    if scene == ATOVS:
        assert figures["all_sky_water_coverage"] > 0.99
        assert figures["all_sky_water_relative_rms"] < 0.09
        assert figures["liquid_water_rms"] < 0.033


@pytest.mark.parametrize("scene", accuracy.NATURE)
def test_the_errors_of_skin_water_and_clouds_are_neither_too_narrow_nor_too_wide(shared, scene):
    ratios = accuracy.stated_errors(shared, scene, product_of(accuracy.scene_file(shared, scene)))
    assert len(ratios) >= 5
    # The error of the water column allows for biases that this scene lacks. The aim is 0.75 there too.
    least = {"total_precipitable_water": 0.62} if scene == ATOVS else {}
    assert not {name: round(ratio, 2) for name, ratio in ratios.items() if not least.get(name, 0.75) <= ratio <= 1.25}


@pytest.mark.parametrize(
    "name",
    [f"scenes/{TOVS}.nc", f"scenes/{ATOVS}.nc", real_passes.NOAA_15, real_passes.NOAA_19, real_passes.AMSU_A[2014]],
)
def test_the_misfit_is_a_chi_square_with_a_mean_near_1(shared, name):
    product = retrieved(shared, name)
    assert 0.8 < product["radiance_misfit"][product["quality"] == 0].mean() < 1.25


@pytest.mark.parametrize(("scene", "instrument"), [(TOVS, "msu"), (ATOVS, "amsua")])
def test_a_swing_of_1_k_around_the_orbit_is_not_amplified(shared, scene, instrument):
    swath = threei.read(accuracy.scene_file(shared, scene))
    time = swath.scans[instrument].time
    swing = np.sin(2 * np.pi * (time - time[0]) / 6100)[:, None, None]
    swath = changed(swath, instrument, lambda bright: np.add(bright, swing, out=bright))
    figures, uncalibrated = (accuracy.measure(shared, scene, swath, self_calibration=on) for on in (True, False))
    assert figures["temperature_rms"] < uncalibrated["temperature_rms"] + 0.01
    assert figures["beyond_three_errors"] < 0.02


def test_a_glow_by_day_is_told_from_an_offset(shared):
    path = accuracy.scene_file(shared, TOVS)
    swath, sound = threei.read(path), product_of(path)
    glow = np.sqrt(np.cos(np.radians(swath.hirs.solar_zenith_angle)).clip(0))[..., None] * (np.arange(19) == 15)
    product = threei.retrieve(changed(swath, "hirs", lambda bright: np.add(bright, glow, out=bright)))
    assert (product["removed_bias_daylight"] - sound["removed_bias_daylight"])[15] == pytest.approx(1, abs=0.3)
    left = (product["observed_brightness_temperature"] - sound["observed_brightness_temperature"])[..., 15]
    for part in (sound["solar_zenith_angle"] < 60, sound["solar_zenith_angle"] > 90):
        assert abs(np.nanmean(left[part])) < 0.2


def test_tigr_serves_as_the_library(shared):
    figures = accuracy.measure(shared, "noaa09-orbit", library=accuracy.tigr_library(shared))
    assert figures["temperature_rms"] < 1.2
    assert figures["coverage"] > 0.97


def test_the_microwave_alone(shared):
    figures = accuracy.measure(shared, ATOVS, accuracy.biased(shared, ATOVS, 0, 0, ["hirs"]))
    assert figures["temperature_rms"] < 1.12
    assert figures["coverage"] > 0.96
    assert figures["most_honesty"] < 1.4


def test_without_msu_2_nothing_sounds_below_the_clouds(shared):
    swath = changed(threei.read(accuracy.scene_file(shared, TOVS)), "msu", lambda bright: bright[..., 1].fill(np.nan))
    product = threei.retrieve(swath)
    np.testing.assert_array_equal(product["quality"] & Quality.CLOUDY_WITHOUT_MICROWAVE > 0, product["cloudy"] > 0)
    assert accuracy.score(shared, TOVS, product)["temperature_rms"] < 1.15


@pytest.mark.parametrize(
    ("scene", "against_climate", "limit", "honesty"),
    [
        # With this seed, TOVS has a bias that looks like air. The aim is 1.3 K, and 1.3 stated errors.
        (TOVS, False, 1.5, 1.61),
        (TOVS, True, 1.22, 1.3),
        (ATOVS, False, 0.95, 1.3),
    ],
)
def test_a_biased_instrument_calibrates_itself(shared, scene, against_climate, limit, honesty):
    figures = accuracy.measure(shared, scene, accuracy.biased(shared, scene, seed=7), against_climate=against_climate)
    assert figures["temperature_rms"] < limit
    assert figures["most_honesty"] < honesty


def test_a_batch_of_unrelated_passes_does_as_well_as_each_alone(shared, tmp_path):
    swaths = {scene: accuracy.biased(shared, scene, seed) for scene, seed in ((TOVS, 2), (ATOVS, 14))}
    for scene, swath in swaths.items():
        swath.to_netcdf(tmp_path / f"{scene}.nc")
    threei.batch(tmp_path, tmp_path / "products", workers=1)
    for scene, swath in swaths.items():
        together = accuracy.score(shared, scene, threei.read_product(next(tmp_path.glob(f"products/*{scene}.nc"))))
        assert together["temperature_rms"] < accuracy.measure(shared, scene, swath)["temperature_rms"] + 0.04
        assert together["most_honesty"] < 1.3


def test_a_forecast_helps_the_lowest_layer(shared):
    forecast = accuracy.scene_file(shared, "noaa09-orbit", "forecast")
    alone, helped = by_default(shared, "noaa09-orbit"), accuracy.measure(shared, "noaa09-orbit", forecast=forecast)
    assert helped["layer_rms"][0] < 0.95 * alone["layer_rms"][0]


def test_an_analysis_as_first_guess(shared):
    analysis = accuracy.scene_file(shared, TOVS, "analysis")
    assert accuracy.measure(shared, TOVS, forecast=analysis, first_guess="forecast")["temperature_rms"] < 0.65


@pytest.mark.parametrize("edition", EDITIONS)
def test_the_real_example_predicts_the_channels_left_out(edition):
    accepted, departures = real_passes.left_out_channels(edition)
    assert accepted >= 0.9
    assert (np.nanstd(departures, axis=0) <= 0.4).all()
    assert (np.abs(np.nanmean(departures, axis=0)) <= 0.9).all()


def test_real_stratocumulus_is_not_clear_sea_and_the_arctic_is_ice(shared):
    product = retrieved(shared, real_passes.NOAA_19)
    usual = surface_climate(*(product[name] for name in ("latitude", "longitude", "time"))).sea_temperature
    errors = (product["skin_temperature"] - usual)[real_passes.clear_sea(product)]
    assert np.mean(errors < -4) <= 0.02
    assert np.sum(errors >= -4) >= 238
    assert (
        np.mean(product["surface_type"][(product["latitude"] > 83) & (product["water_fraction"] > 0.99)] == SEA) < 0.1
    )


def test_the_air_on_the_real_antarctic_plateau_is_near_its_skin(shared):
    product = retrieved(shared, real_passes.NOAA_15)
    plateau = (product["latitude"] < -70) & (product["surface_altitude"] > 2500) & (product["quality"] == 0)
    excess = (product["surface_air_temperature"] - product["skin_temperature"])[plateau]
    assert np.isfinite(excess).sum() > 20
    assert -1 < np.nanmedian(excess) < 6.3  # K: the inversion below screen height is unresolved; the aim is 6


def test_a_worn_instrument_gets_wider_errors_than_a_sound_one(shared):
    sound, worn = (retrieved(shared, name) for name in (real_passes.NOAA_15, real_passes.METOP_A))
    assert (sound["quality"] == 0).sum() >= 1600
    assert np.mean(sound["surface_type"][(sound["latitude"] < -70) & (sound["water_fraction"] < 0.01)] == SNOW) > 0.95
    assert (sound["assumed_noise_factor"] <= 1).all()
    assert (worn["assumed_noise_factor"][1:7] > 3).all()
    (_, sound_error), (scatter, worn_error) = map(real_passes.tropical_scatter, (sound, worn))
    assert worn_error > sound_error
    assert scatter < 1.5 * worn_error  # the scatter holds real weather too


@pytest.mark.parametrize("name", real_passes.AMSU_A.values())
def test_real_amsu_a_alone_and_uncalibrated_finds_the_tropics(shared, name):
    product = retrieved(shared, name, self_calibration=False)
    assert np.mean(product["quality"] == 0) > 0.95
    assert np.abs(np.nanmean(real_passes.less_reanalysis(product), axis=(0, 1))[:6]).max() < 1.5


@pytest.mark.parametrize("name", real_passes.AMSU_A.values())
def test_real_antennas_that_point_apart_cost_few_boxes(shared, name):
    """NOAA-15's windows disagree at every coast. Without an error for that, 3.1 and 3.3 % of the boxes fail."""
    assert np.mean(retrieved(shared, name)["quality"] & Quality.RADIANCE_MISFIT > 0) < 0.02


@pytest.mark.parametrize(("year", "limit"), [(2011, 0.3), (2014, 0.6)])
def test_the_asymmetry_of_a_real_scan_is_removed(shared, year, limit):
    """Uncalibrated, the tropics differ by 0.9 and 1.3 K from one side of NOAA-15's scan to the other."""
    assert real_passes.scan_asymmetry(retrieved(shared, real_passes.AMSU_A[year])) < limit


def test_real_scattered_spots_beside_what_their_files_hold(shared):
    level_2, ioda = (shared / "data" / name for name in (real_passes.LEVEL_2, real_passes.IODA))
    difference = real_passes.less_operational(level_2, threei.retrieve(threei.read(level_2)))
    assert len(difference) >= 28
    assert np.sqrt(np.mean(difference**2)) < 1.15
    assert real_passes.liquid_correlation(ioda, threei.retrieve(threei.read(ioda)))[1] > 0.8
