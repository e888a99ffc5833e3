"""A file as text, whether or not it is compressed, in the encodings that Windows and spreadsheets save."""

import csv
import io
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from gzip import BadGzipFile
from pathlib import Path
from typing import TextIO

from charset_normalizer import from_bytes
from xopen import xopen

#: The bytes from which the encoding is told. A table of counts is too large to hold.
_HEAD = 2**25


@contextmanager
def opened(file: Path) -> Iterator[TextIO]:
    """The text of a file. A `ValueError` raised while it is open gets the file's name."""
    # By its descriptor, so that the content decides: browsers unpack a download and leave its name.
    with file.open("rb") as named, open(named.fileno(), "rb", closefd=False) as raw:
        try:
            stream = xopen(raw, "rb", threads=0)
            found = from_bytes(stream.read(_HEAD), cp_isolation=["utf_8", "utf_16", "cp1252"], threshold=10).best()
            if found is None:
                raise ValueError("it is not text. If it is a workbook, save the sheet as CSV.")
            stream.seek(0)
            with io.TextIOWrapper(stream, found.encoding.replace("utf_8", "utf_8_sig")) as text:
                yield text
        except (EOFError, BadGzipFile, zlib.error) as error:
            raise ValueError(f"{file} is cut short or damaged. Download it again.") from error
        except (ValueError, csv.Error) as error:
            raise ValueError(f"Cannot read {file}: {str(error).strip()}") from error
