"""Finding a data set's file: the user's own copy, the cache, or the web."""

import os
from dataclasses import dataclass
from pathlib import Path

import pooch

from .. import _log


@dataclass(frozen=True)
class Remote:
    """A file on the web."""

    name: str
    url: str
    sha256: str
    #: False where the hash is that of a mirror's copy, so that another hash need not mean a damaged file.
    hash_is_binding: bool = True


def local_copy(path: str | os.PathLike[str]) -> Path:
    """The file that the user named."""
    file = Path(path).expanduser()
    if not file.is_file():
        raise FileNotFoundError(f"{file} is not a file. Give the data file itself, or leave path out to download it.")
    return file


def download(remote: Remote) -> Path:
    """The cached file, downloaded first if need be."""
    folder = Path(os.environ.get("PLNETWORKS_DATA_DIR") or pooch.os_cache("plnetworks")).expanduser()
    way_out = f"Download {remote.url} another way, and pass the file as path=."
    is_new = not (folder / remote.name).exists()
    try:
        if is_new:
            folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise OSError(f"Cannot create the cache {folder}. Set PLNETWORKS_DATA_DIR to a writable folder.") from error
    try:
        known_hash = remote.sha256 if remote.hash_is_binding else None
        file = Path(pooch.retrieve(remote.url, known_hash, fname=remote.name, path=folder))
    except PermissionError as error:
        raise PermissionError(
            f"Cannot use the cache {folder}. Set PLNETWORKS_DATA_DIR to a writable folder."
        ) from error
    except OSError as error:
        raise ConnectionError(
            f"Could not download {remote.name} into {folder} ({type(error).__name__}): you may be offline, or the file "
            f"may have moved. {way_out}"
        ) from error
    except ValueError as error:
        raise OSError(
            f"The download of {remote.name} does not have the expected SHA-256 hash, and was discarded. Try again. "
            f"If that fails too: {way_out}"
        ) from error
    if is_new and not remote.hash_is_binding and pooch.file_hash(str(file)) != remote.sha256:
        _log.warn(f"{remote.url} differs from the archived copy whose SHA-256 hash we know, so it is not verified.")
    return file
