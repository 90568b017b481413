"""`threei compare`: the differences from another run or from legacy output."""

import argparse
import json
import math
from dataclasses import asdict
from typing import Any

from threei.core.errors import InputError
from threei.core.soundings import Soundings
from threei.formats.legacy.name_map import read_map, suggestion
from threei.formats.legacy.reference import read_reference
from threei.formats.observations.reading import iso_time
from threei.formats.products.product import read_product
from threei.products.columns import Places, box_variables, places_of
from threei.products.comparison import Comparison, Limits, Reference, comparable, compare, pass_variables

_PROVENANCE = ("threei_version", "platform", "edition", "library_digest", "deltas", "configuration")


def _amount(word: str) -> float:
    try:
        if 0 <= (value := float(word)) < math.inf:
            return value
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"{word!r} is not a number of 0 or more")


def _tolerance(word: str) -> tuple[str, float]:
    name, equals, value = word.partition("=")
    if not equals:
        raise argparse.ArgumentTypeError(f"{word!r} is not NAME=VALUE, such as air_temperature=0.5")
    return name.strip(), _amount(value)


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("product", metavar="PRODUCT")
    parser.add_argument("reference", metavar="REFERENCE", help="a product, other NetCDF, BUFR soundings or a table")
    parser.add_argument("--map", metavar="MAP.toml", help="the reference's names and units")
    parser.add_argument(
        "--tolerance", metavar="NAME=VALUE", type=_tolerance, action="append", default=[],
        help="the largest difference allowed in a variable, in its unit; may be repeated",
    )  # fmt: skip
    parser.add_argument("--ignore", metavar="NAME", action="append", default=[], help="leave out a variable")
    parser.add_argument("--common", action="store_true", help="boxes on one side only are no difference")
    parser.add_argument(
        "--max-km", metavar="KM", type=_amount, default=Limits.kilometres, help="between matched boxes; default: 50"
    )
    parser.add_argument(
        "--max-minutes", metavar="MIN", type=_amount, default=Limits.seconds / 60, help="likewise; default: 10"
    )
    parser.add_argument("--worst", metavar="N", type=_amount, default=10, help="boxes to list; default: 10")
    parser.add_argument("--json", action="store_true", help="print the report as JSON")


def run(arguments: argparse.Namespace) -> int:
    if not arguments.max_km or not arguments.max_minutes:
        raise InputError("--max-km and --max-minutes must be above 0")
    names, product = read_map(arguments.map), read_product(arguments.product)
    reference = read_reference(arguments.reference, names, product)
    limits = Limits(
        arguments.max_km, 60 * arguments.max_minutes, dict(arguments.tolerance), arguments.ignore, arguments.common
    )
    sides = [product] if reference.product is None else [product, reference.product]
    known = [name for side in sides for name in (*box_variables(side), *pass_variables(side))]
    for name in (*limits.tolerances, *limits.ignored):
        if name not in known:
            raise InputError(f"{arguments.product}: no variable {name!r}{suggestion(name, known)}")
    if not comparable(reference, limits.ignored):
        strange = f" (not understood: {', '.join(reference.unknown)[:200]}; a --map can name them)"
        raise InputError(
            f"{arguments.reference}: no retrieved variable to compare{strange if reference.unknown else ''}"
        )

    result = compare(product, reference, limits, int(arguments.worst))
    if result.matched and not result.retrieved_values and not result.differs:
        raise InputError(f"{arguments.reference}: no retrieved value of it is also in {arguments.product}")
    figures = _figures(result, product, reference, int(arguments.worst))
    print(json.dumps(figures, allow_nan=False) if arguments.json else _report(figures, arguments.common))
    return 0 if figures["agree"] else 1


def _finite(value: Any) -> Any:
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _place(places: Places, box: int, columns: int | None) -> dict[str, Any]:
    """A box of a product has a row and a column; any other has its index in the file."""
    time = places.time[box]
    index = {"index": int(box)} if columns is None else {"row": int(box // columns), "column": int(box % columns)}
    return index | {
        "time": iso_time(time) if abs(time) < 1e10 else None,
        "latitude": _finite(round(float(places.latitude[box]), 3)),
        "longitude": _finite(round(float(places.longitude[box]), 3)),
    }


def _figures(result: Comparison, product: Soundings, reference: Reference, listed: int) -> dict[str, Any]:
    """What `--json` prints."""
    ours, columns, other = places_of(product), product["quality"].shape[1], reference.product
    their_columns = None if other is None else other["quality"].shape[1]
    return {
        "agree": result.retrieved_values > 0 and not result.differs,
        "matched": result.matched,
        "differing_boxes": result.differing_boxes,
        "variables": {
            name: {key: _finite(value) for key, value in asdict(item).items()} | {"differences": item.differences}
            for name, item in result.variables.items()
        },
        "worst": [
            _place(ours, item.box, columns)
            | {"variable": item.quantity.name, "at": item.quantity.where}
            | {"product": _finite(item.product), "reference": _finite(item.reference)}
            for item in result.worst
        ],
        "only_in_product": {
            "count": len(result.only_in_product),
            "first": [_place(ours, box, columns) for box in result.only_in_product[:listed]],
        },
        "only_in_reference": {
            "count": len(result.only_in_reference),
            "first": [_place(reference.places, box, their_columns) for box in result.only_in_reference[:listed]],
        },
        "lacking_in_product": result.lacking,
        "not_compared": result.not_compared,
        "made_differently": [
            name
            for name in _PROVENANCE
            if other and str(other.attributes.get(name)) != str(product.attributes.get(name))
        ],
    }


def _number(value: float | None, digits: int = 3) -> str:
    return "-" if value is None else f"{value:.{digits}g}"


def _where(box: dict[str, Any]) -> str:
    index = f"index {box['index']}" if "index" in box else f"row {box['row']}, column {box['column']}"
    place = ", ".join("-" if box[name] is None else f"{box[name]:.2f}" for name in ("latitude", "longitude"))
    return f"{index} ({box['time'] or 'no time'}, {place})"


def _table(variables: dict[str, dict[str, Any]]) -> list[str]:
    rows = [["product - reference", "unit", "values", "mean", "rms", "largest", "tolerance", "beyond", "one-sided"]]
    for name, item in variables.items():
        sizes = [_number(item[key]) for key in ("mean", "rms", "largest", "tolerance")]
        one_sided = item["missing_in_product"] + item["missing_in_reference"]
        rows.append([name, item["units"], *map(str, (item["compared"], *sizes, item["beyond_tolerance"], one_sided))])
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return [
        "  ".join(f"{cell:{'<' if index < 2 else '>'}{widths[index]}}" for index, cell in enumerate(row))
        for row in rows
    ]


def _report(figures: dict[str, Any], common: bool) -> str:
    variables = {name: item for name, item in figures["variables"].items() if item["largest"] or item["differences"]}
    identical = sum(item["compared"] > 0 for name, item in figures["variables"].items() if name not in variables)
    lines = _table(variables) if variables and figures["matched"] else []
    if identical and figures["matched"]:
        lines.append(f"identical in {identical} {'other ' if variables else ''}variables")
    if figures["worst"]:
        lines += ["", "worst boxes:"]
    for box in figures["worst"]:
        values = ["missing" if box[side] is None else _number(box[side], 6) for side in ("product", "reference")]
        lines.append(f"  {_where(box)}: {box['variable']} {box['at']}".rstrip() + f": {' against '.join(values)}")
    for side in ("product", "reference"):
        if (alone := figures[f"only_in_{side}"])["count"]:
            lines += [
                "",
                f"accepted in the {side} only: {alone['count']}",
                *(f"  {_where(it)}" for it in alone["first"]),
            ]
    notes = {
        "lacking_in_product": "the product lacks",
        "not_compared": "not compared",
        "made_differently": "the two runs differ in",
    }
    lines += [f"{label}: {', '.join(figures[key])}" for key, label in notes.items() if figures[key]]
    alone = sum(figures[f"only_in_{side}"]["count"] for side in ("product", "reference"))
    if not figures["matched"]:
        verdict = "DIFFERENT: no box matches in place and time"
    elif figures["agree"]:
        verdict = f"AGREE: {figures['matched']} {'common ' if common else ''}boxes are within tolerance"
    else:
        verdict = f"DIFFERENT: {figures['differing_boxes']} of {figures['matched']} matched boxes differ"
        verdict += f", and {alone} are on one side only" if alone else ""
    return "\n".join([*lines, verdict])
