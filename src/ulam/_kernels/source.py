"""The C source. The build runs this file too, before Ulam can be imported."""

import zlib
from pathlib import Path

FOLDER = Path(__file__).with_name("c")


def checksum() -> int:
    """It is compiled in, so that an extension built from older source is not used."""
    return zlib.crc32(b"".join(path.read_bytes() for path in sorted(FOLDER.glob("*.[ch]"))))
