"""`convert INPUT... -o SWATH.nc`: any input to a swath file."""

import argparse
import json

from threei.cli.info import printable
from threei.core.output import check_output
from threei.formats.observations.passes import read, write_swath
from threei.formats.observations.reading import counted
from threei.instruments.instrument import instruments


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("inputs", nargs="+", metavar="INPUT", help="Level 1b, BUFR or swath files of one pass")
    parser.add_argument("-o", "--output", required=True, metavar="SWATH.nc", help="the swath file to write")
    parser.add_argument("--json", action="store_true", help="report as JSON")


def run(arguments: argparse.Namespace) -> int:
    check_output(arguments.output, arguments.inputs)
    swath = read(arguments.inputs)
    write_swath(swath, arguments.output)
    lines = {name: len(scans.time) for name, scans in swath.scans.items()}
    if arguments.json:
        print(
            json.dumps({"output": arguments.output, "platform": swath.platform, "lines": lines, "faults": swath.faults})
        )
    elif not arguments.quiet:
        held = ", ".join(counted(count, f"{instruments()[name].label} line") for name, count in lines.items())
        print(f"{printable(arguments.output)}: {swath.platform}, {held}")
    return 0
