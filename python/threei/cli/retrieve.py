"""`threei retrieve`: soundings from one pass."""

import argparse
import json
import logging
import os
from typing import Any

import numpy as np

from threei.api.retrieval import resolve_config, retrieve, warm_up
from threei.core.errors import InputError
from threei.core.output import check_output
from threei.core.progress import progress
from threei.core.quality import Quality
from threei.core.soundings import Soundings
from threei.formats.isolation import while_waiting
from threei.formats.observations.passes import read
from threei.formats.products.product import is_product, read_product_attributes, write_product
from threei.formats.text import parse_toml
from threei.retrieval.config import EDITIONS
from threei.retrieval.pipeline import STEPS
from threei.retrieval.provenance import NONE

log = logging.getLogger(__name__)


def _thread_count(word: str) -> int:
    if not word.isdecimal() or int(word) < 1:
        raise argparse.ArgumentTypeError(f"{word!r} is not a whole number of at least 1")
    return int(word)


def add_retrieval_options(parser: argparse.ArgumentParser) -> None:
    """The options that `batch` shares. Each is named as the argument of `threei.retrieve` that it sets."""
    parser.add_argument("--edition", choices=EDITIONS, help="default: the configuration's, else modern")
    parser.add_argument("--library", metavar="LIB.nc", help="the first-guess library; default: the built-in one")
    parser.add_argument("--forecast", metavar="FILE", help="a forecast or analysis, as CF NetCDF or GRIB")
    parser.add_argument("--deltas", metavar="D.toml", help="the biases to remove, from `calibrate`")
    parser.add_argument("--config", metavar="C.toml", help="settings, or a product whose settings to take")
    parser.add_argument("--threads", metavar="N", type=_thread_count, help="default: all cores")
    parser.add_argument("--oversample", action="store_true", default=None, help="a row of boxes for every scan line")


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "inputs", nargs="*", metavar="INPUT", help="the files of one pass; none repeats the run of --config PRODUCT.nc"
    )
    parser.add_argument("-o", "--output", metavar="OUT.nc", help="the product to write")
    add_retrieval_options(parser)
    parser.add_argument("--compress", action="store_true", help="a product about a third smaller; slower")
    parser.add_argument("--json", action="store_true", help="print the summary as JSON")
    parser.add_argument("--show-config", action="store_true", help="print the whole configuration, and do no more")


def run(arguments: argparse.Namespace) -> int:
    config = resolve_config(arguments.config, arguments.edition, arguments.oversample)
    if arguments.show_config:
        print(config.text, end="")
        return 0
    if arguments.output is None:
        raise InputError("retrieve needs an output: -o OUT.nc")
    record = read_product_attributes(arguments.config) if arguments.config and is_product(arguments.config) else {}
    inputs, options = _sources(arguments, record)
    check_output(
        arguments.output, [*inputs, options["library"], options["forecast"], arguments.deltas, arguments.config]
    )

    with progress(STEPS + 2) as step:
        step("reading")
        with while_waiting(lambda: warm_up(config, options["library"] is None)):
            swath = read(inputs)
        soundings = retrieve(swath, config=config, threads=arguments.threads, on_step=step, **options)
        step("writing")
        write_product(soundings, arguments.output, compress=arguments.compress)
    if record:
        _warn_of_differences(arguments.config, record, soundings.attributes)
    figures = summary(soundings, arguments.output)
    if not figures["accepted"]:
        log.warning("%s: no box was accepted", arguments.output)
    print(json.dumps(figures) if arguments.json else _report(figures))
    return 0


def _sources(arguments: argparse.Namespace, record: dict[str, Any]) -> tuple[list[str], dict[str, Any]]:
    """The observations and the auxiliary data: as given, or, with no INPUT, as the product recorded them."""
    options = {"library": arguments.library, "forecast": arguments.forecast, "deltas": arguments.deltas}
    if arguments.inputs:
        return arguments.inputs, options
    if not record:
        raise InputError("retrieve needs an INPUT, or --config PRODUCT.nc to repeat a run")
    try:
        inputs = [os.fspath(name) for name in json.loads(record["inputs"])]
    except (KeyError, TypeError, ValueError):
        inputs = []
    if not inputs:
        raise InputError(f"{arguments.config}: it does not record its input files; name them")
    for option, attribute in (("library", "library_file"), ("forecast", "forecast")):
        if options[option] is None and record.get(attribute, NONE) != NONE:
            options[option] = str(record[attribute])
    if options["deltas"] is None and record.get("deltas", NONE) != NONE:
        from threei.formats.products.deltas_file import deltas_from_table

        table = _deltas_table(record, arguments.config)
        options["deltas"] = deltas_from_table(table, record.get("deltas_file", arguments.config))
    return inputs, options


def _deltas_table(record: dict[str, Any], path: str) -> dict[str, Any]:
    return {} if record.get("deltas", NONE) == NONE else parse_toml(str(record["deltas"]), path)


def _warn_of_differences(path: str, record: dict[str, Any], attributes: dict[str, Any]) -> None:
    labels = {"threei_version": "version of threei", "data_digests": "shipped tables", "library_digest": "library"}
    different = [label for name, label in labels.items() if str(record.get(name)) != attributes[name]]
    if _deltas_table(record, path) != _deltas_table(attributes, path):
        different.append("deltas")
    if (record.get("forecast", NONE) == NONE) != (attributes["forecast"] == NONE):
        different.append("forecast")
    if different:
        log.warning("%s: this run takes its settings, but not the same %s", path, " or ".join(different))


def summary(soundings: Soundings, output: str) -> dict[str, Any]:
    """What `--json` prints. A box may be rejected for several reasons."""
    quality, attributes = soundings["quality"], soundings.attributes
    accepted = quality == 0
    reasons = {str(bit.name).lower(): int(np.count_nonzero(quality & bit)) for bit in Quality}
    temperature = soundings["air_temperature"][..., soundings["pressure"] == 500][accepted]
    temperature = temperature[np.isfinite(temperature)]
    return {
        "output": output,
        "platform": attributes["platform"],
        "edition": attributes["edition"],
        "start": attributes["time_coverage_start"],
        "end": attributes["time_coverage_end"],
        "calibrated": attributes["calibrated"] == "yes",
        "boxes": quality.size,
        "accepted": int(accepted.sum()),
        "clear": int((accepted & (soundings["cloudy"] == 0)).sum()),
        "cloudy": int((accepted & (soundings["cloudy"] != 0)).sum()),
        "rejected": {reason: count for reason, count in reasons.items() if count},
        "temperature_500": {
            name: round(float(statistic(temperature)), 1) if temperature.size else None
            for name, statistic in (("min", np.min), ("mean", np.mean), ("max", np.max))
        },
        "faults": [] if attributes["input_faults"] == NONE else attributes["input_faults"].splitlines(),
    }


def _report(figures: dict[str, Any]) -> str:
    lines = [
        "{platform}, {start} to {end}, edition {edition}, ".format(**figures)
        + ("with deltas" if figures["calibrated"] else "no deltas"),
        "{accepted} of {boxes} boxes accepted ({share:.0f} %): {clear} clear, {cloudy} cloudy".format(
            **figures, share=100 * figures["accepted"] / figures["boxes"]
        ),
    ]
    if figures["rejected"]:
        lines.append("rejected: " + ", ".join(f"{count} {reason}" for reason, count in figures["rejected"].items()))
    if figures["temperature_500"]["mean"] is not None:
        lines.append("temperature at 500 hPa: {min} to {max} K, mean {mean} K".format(**figures["temperature_500"]))
    return "\n".join([*lines, f"wrote {figures['output'].encode(errors='backslashreplace').decode()}"])
