"""Make data/example/reference.nc: the default retrieval of the shipped Metop-B pass, for `threei compare`.

Run it after any change that is meant to move the results. To keep the file small, values are rounded to a sixteenth
or less of their default tolerance.
"""

import argparse
import json
from dataclasses import replace
from pathlib import Path

import numpy as np

import threei
from threei.cli.example import OBSERVATIONS, REFERENCE
from threei.core.soundings import Soundings
from threei.formats.products.product import write_product
from threei.products.columns import box_variables
from threei.products.comparison import default_tolerance
from threei.retrieval.product_variables import PLACE
from tools.build.packages import DATA

FOLDER = DATA.resolve() / "example"
# The rounding of another CPU or build moves this count by one, and these errors by a few percent in a box or two.
UNSTEADY = ("circle_size", "cloud_top_pressure_error", "cloud_top_temperature_error")


def rounded(soundings: Soundings) -> Soundings:
    variables = {name: item for name, item in soundings.variables.items() if name not in UNSTEADY}
    for name in box_variables(soundings):
        if name not in (*PLACE, *UNSTEADY) and (tolerance := default_tolerance(soundings, name)):
            step = 2.0 ** np.floor(np.log2(tolerance / 16))  # a power of two leaves zero bits, which compress
            values = (np.round(soundings[name] / step) * step).astype(soundings[name].dtype)
            variables[name] = replace(variables[name], values=values)
    return Soundings(variables, soundings.attributes)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("-o", "--output", type=Path, default=FOLDER / REFERENCE)
    output = parser.parse_args().output
    soundings = rounded(threei.retrieve(threei.read([FOLDER / name for name in OBSERVATIONS])))
    attributes = soundings.attributes | {
        "inputs": json.dumps(sorted(OBSERVATIONS)),  # without the folders of the machine that made it
        "input_faults": soundings.attributes["input_faults"].replace(f"{FOLDER}/", ""),
        "comment": "The reference output of threei's example. Values are rounded well within compare's tolerances.",
    }
    write_product(Soundings(soundings.variables, attributes), output, compress=True)
    print(f"wrote {output}: {output.stat().st_size / 1e3:.0f} kB")


if __name__ == "__main__":
    main()
