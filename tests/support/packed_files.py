"""Every way to pack a file."""

import bz2
import gzip
import io
import lzma
import tarfile
import zipfile

from ncompress import compress


def zip_of(files):
    with zipfile.ZipFile(image := io.BytesIO(), "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        for name, data in files.items():
            archive.writestr(name, data)
    return image.getvalue()


def tar_of(files):
    with tarfile.open(fileobj=(image := io.BytesIO()), mode="w") as archive:
        for name, data in files.items():
            entry = tarfile.TarInfo(name)
            entry.size = len(data)
            archive.addfile(entry, io.BytesIO(data))
    return image.getvalue()


PACKERS = {
    "gz": lambda data: gzip.compress(data, 1),
    "bz2": lambda data: bz2.compress(data, 1),
    "xz": lambda data: lzma.compress(data, preset=0),
    "Z": compress,
    "zip": lambda data: zip_of({"file": data}),
    "tar": lambda data: tar_of({"file": data}),
    "tar.gz": lambda data: gzip.compress(tar_of({"file": data}), 1),
}
