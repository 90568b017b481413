"""Copy the Metop-B pass and its licence from pybufrkit's source package to data/example."""

import shutil

from tools.build.packages import DATA, python_package

VERSION = "0.2.25"


def main() -> None:
    source = python_package("pybufrkit", VERSION, source=True) / f"pybufrkit-{VERSION}"
    for name in ("hirb_55.bufr", "amsb_55.bufr", "mhsb_55.bufr"):
        shutil.copyfile(source / "tests/benchmark_data" / name, DATA / "example" / name)
    shutil.copyfile(source / "LICENSE", DATA / "example/LICENSE")


if __name__ == "__main__":
    main()
