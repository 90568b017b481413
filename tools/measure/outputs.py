"""What writing and exporting a product cost.

python -m tools.measure.outputs PRODUCT.nc
"""

import subprocess
import sys
import time
import tracemalloc
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from threei.core.soundings import Soundings
from threei.formats.products.product import read_product, write_product

ORBIT = 6100.0  # s
_PEAK = """import resource, sys, threei.cli
threei.cli.main(sys.argv[1:])
own = next(int(line.split()[1]) for line in open("/proc/self/status") if line.startswith("VmHWM"))
print(own // 1024, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss // 1024)"""


def writing(product: Soundings, path: Path) -> None:
    start = time.process_time()
    with path.open("wb") as file:
        file.writelines(item.values.tobytes() for item in product.variables.values())
    floor = time.process_time() - start
    for compress in (False, True):
        start = time.process_time()
        write_product(product, path, compress=compress)
        seconds = time.process_time() - start
        tracemalloc.start()
        write_product(product, path, compress=compress)
        extra = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        print(
            f"compress={compress}: {path.stat().st_size / 1e6:.2f} MB, {seconds:.2f} s of CPU "
            f"({seconds / floor:.0f} times a plain write), {extra / 1e6:.1f} MB more in arrays"
        )


def exporting(product: Soundings, folder: Path) -> None:
    for orbits in (1, 10):
        variables = {
            name: replace(
                it, values=np.concatenate([it.values + (name == "time") * int(ORBIT * k) for k in range(orbits)])
            )
            for name, it in product.variables.items()
            if "row" in it.dimensions
        }
        write_product(Soundings(product.variables | variables, product.attributes), folder / "long.nc")
        words = [sys.executable, "-c", _PEAK, "export", str(folder / "long.nc"), "-o", str(folder / "out.bufr")]
        own, reader = subprocess.run(words, capture_output=True, text=True, check=True).stdout.split()[-2:]
        print(f"BUFR of {orbits} orbit(s) in one product: {own} MB at the peak; its reading process {reader} MB")


def main() -> None:
    product = read_product(sys.argv[1])
    with TemporaryDirectory() as folder:
        writing(product, Path(folder, "product.nc"))
        exporting(product, Path(folder))


if __name__ == "__main__":
    main()
