"""The calls that a lost shard has to be taken through again."""

import os
from collections.abc import Iterator
from tempfile import SpooledTemporaryFile

#: A call can hold several genes x genes matrices, and a fit makes hundreds. Past this many bytes they go to disk.
IN_MEMORY = 2**26
_BATCH = 2**24


class Journal:
    """Pickled calls, numbered in the order they were made."""

    def __init__(self) -> None:
        self._file = SpooledTemporaryFile(IN_MEMORY)  # noqa: SIM115
        self._entries: list[tuple[int, bool]] = []
        #: The number of the first call that is still held.
        self.start = 0

    @property
    def stop(self) -> int:
        """The number of the next call."""
        return self.start + len(self._entries)

    def append(self, call: bytes, *, failed: bool) -> None:
        """Record a call that every shard has run."""
        self._file.seek(0, os.SEEK_END)
        self._file.write(call)
        self._entries.append((len(call), failed))

    def batches(self) -> Iterator[tuple[int, list[tuple[bytes, bool]]]]:
        """The calls, a few megabytes at a time, each batch with the number of its first."""
        self._file.seek(0)
        batch, size = [], 0
        for step, (length, failed) in enumerate(self._entries, self.start + 1):
            batch.append((self._file.read(length), failed))
            size += length
            if size >= _BATCH or step == self.stop:
                yield step - len(batch), batch
                batch, size = [], 0

    def clear(self) -> None:
        """Drop the calls so far. The numbering goes on."""
        self.start, self._entries = self.stop, []
        self._file.truncate(0)

    def close(self) -> None:
        """Remove the file, if it came to one."""
        self._file.close()
