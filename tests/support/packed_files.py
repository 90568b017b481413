"""Every way to pack a file."""

import bz2
import gzip
import io
import lzma
import tarfile
import zipfile


def compress(data, widest=16):
    """The .Z format. The table is cleared as soon as it is full."""
    packed, group, width = bytearray([0x1F, 0x9D, 0x80 | widest]), [], 9
    singles = {bytes([value]): value for value in range(256)}
    table, run = dict(singles), b""

    def flush(size):
        packed.extend(sum(code << width * place for place, code in enumerate(group)).to_bytes(size, "little"))
        group.clear()

    for byte in (data[index : index + 1] for index in range(len(data))):
        if run + byte in table:
            run += byte
            continue
        group.append(table[run])
        table[run + byte], run = len(table) + 1, byte
        wider = len(table) >= 1 << width and width < widest
        if len(group) == 8 or wider:
            flush(width)
        width += wider
        if len(table) + 1 == 1 << widest:
            group.append(256)
            flush(width)
            table, width = dict(singles), 9
    group.append(table[run])
    flush(-(-len(group) * width // 8))
    return bytes(packed)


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
