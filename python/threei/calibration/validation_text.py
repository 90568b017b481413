"""The results of `validate` as plain tables."""

from typing import Any

from threei.calibration.report import aligned, figure

_COLUMNS = ("bias", "sd", "rms", "count")


def _cells(figures: dict[str, Any]) -> list[str]:
    spread = figure(figures["standard_deviation"]), figure(figures["rms"])
    return [figure(figures["bias"], "+.2f"), *spread, str(figures["count"])]


def _layer(layer: dict[str, Any]) -> str:
    return f"{layer['bottom_hpa']}-{layer['top_hpa']}"


def _rows(figures: dict[str, Any]) -> dict[str, dict[str, Any]]:
    return {
        **{f"Tv {_layer(layer)} hPa, K": layer for layer in figures["virtual_temperature"]},
        "Tv 1000-100 hPa pooled, K": figures["virtual_temperature_1000_100"],
        **{f"RH {_layer(layer)} hPa, %": layer for layer in figures["relative_humidity"]},
        "total water, kg m-2": figures["total_precipitable_water"],
    }


def _band_table(band: str, skies: dict[str, Any]) -> str:
    by_sky = [_rows(figures) for figures in skies.values()]
    header = [f"latitudes: {band}", *(word for sky in skies for word in (f" {sky}: bias", *_COLUMNS[1:]))]
    labels = [label for label, figures in by_sky[0].items() if figures["count"]]
    rows = [[label, *(cell for rows in by_sky for cell in _cells(rows[label]))] for label in labels]
    return aligned(header, rows) if rows else f"{header[0]}: no matchups"


def _correlation_table(result: dict[str, Any]) -> str:
    bins, layers = result["horizontal_correlation"], result["statistics"]["all"]["all"]["virtual_temperature"]
    rows = [
        [f"{_layer(layer)} hPa", *(figure(ring["correlation"][at]) for ring in bins)] for at, layer in enumerate(layers)
    ]
    header = ["distance, km", *(f"{ring['from_km']:g}-{ring['to_km']:g}" for ring in bins)]
    pairs = ["most pairs", *(str(max(ring["pairs"])) for ring in bins)]
    return "Horizontal correlation of the Tv differences\n" + aligned(header, [*rows, pairs])


def profile_text(result: dict[str, Any]) -> str:
    """Of a validation against sondes or an analysis."""
    reach = f"{result['kilometres']:g} km and " if result["kilometres"] else ""
    title = f"Product minus {result['reference']} within {reach}{result['hours']:g} h: {result['matchups']} matchups"
    if result["screen_k"]:
        title += f", and {result['screened_out']} left out by the {result['screen_k']:g} K screen"
    tables = [_band_table(band, skies) for band, skies in result["statistics"].items()]
    return "\n\n".join([title, *tables, _correlation_table(result)])


def olr_text(result: dict[str, Any]) -> str:
    """Of a validation against measured OLR."""
    title = (
        f"Computed minus measured OLR in W m-2, within {result['kilometres']:g} km and {result['hours']:g} h: "
        f"{result['matchups']} clear boxes, {result['footprints']} footprints"
    )
    months = {"all": result["statistics"], **(result["by_month"] if len(result["by_month"]) > 1 else {})}
    rows = [
        [month, overpass, surface, *_cells(figures), figure(figures["correlation"], ".3f")]
        for month, overpasses in months.items()
        for overpass, surfaces in overpasses.items()
        for surface, figures in surfaces.items()
    ]
    tables = [aligned(["month", "overpass", "surface", *_COLUMNS, "correlation"], rows, left=(0, 1, 2))]
    for name, label in (("by_skin_temperature", "skin, K"), ("by_total_precipitable_water", "total water, kg m-2")):
        rows = [
            [surface, f"{ring['from']:g}-{ring['to']:g}", *_cells(ring)]
            for surface in ("sea", "land")
            for ring in result[name][surface]
        ]
        tables.append(aligned(["surface", label, *_COLUMNS], rows, left=(0, 1)))
    return "\n\n".join([title, *tables])
