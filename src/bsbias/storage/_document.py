"""The envelope of a saved result: its format, its version, and a checksum of its content."""

from __future__ import annotations

import hashlib
import json
import os
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

from bsbias._files import write_text
from bsbias._options._reading import File
from bsbias._version import __version__
from bsbias.exceptions import SavedFileError

_CURE = "Restore it from a copy, or fit and save again."


class Document(NamedTuple):
    format: str
    version: int
    content: dict[str, Any]


def checksum(content: Mapping[str, Any]) -> str:
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()


def write_document(path: File, format: str, version: int, content: Mapping[str, Any]) -> None:
    """Write it whole, or not at all."""
    document = {
        "format": format,
        "version": version,
        "written_by": f"bsbias {__version__}",
        "sha256": checksum(content),
        "content": content,
    }
    write_text(path, json.dumps(document, indent=1, allow_nan=False) + "\n")


def _parsed(path: File, name: object) -> Any:
    try:
        named = isinstance(path, str | os.PathLike)
        return json.loads(Path(path).expanduser().read_bytes() if named else path.read())  # type: ignore[arg-type, union-attr]
    except OSError as error:
        cause = error.strerror or error
        raise SavedFileError(f"Cannot open {name}: {cause}. Check the path.") from None
    except (ValueError, RecursionError):
        raise SavedFileError(f"{name} is damaged, or is not a saved fit. {_CURE}") from None


@contextmanager
def opened_document(path: File, newest: Mapping[str, int]) -> Iterator[Document]:
    """A file in one of the formats of ``newest``, up to the version given there.

    Whatever goes wrong in the block, as the result is rebuilt, is reported as damage.
    """
    name = path if isinstance(path, str | os.PathLike) else getattr(path, "name", "The file")
    document = _parsed(path, name)
    if not isinstance(document, dict) or document.get("format") not in list(newest):
        raise SavedFileError(f"{name} is not a saved fit. Give a file that results.save() wrote.")
    format, version = document["format"], document.get("version")
    if isinstance(version, int) and version > newest[format]:
        raise SavedFileError(
            f"{name} has format version {version}, and bsbias {__version__} reads up to version "
            f"{newest[format]}. Upgrade to a newer bsbias."
        )
    try:
        if not isinstance(version, int) or checksum(document["content"]) != document["sha256"]:
            raise ValueError("its contents have changed since it was saved")
        yield Document(format, version, document["content"])
    except (ValueError, LookupError, TypeError, AttributeError, OverflowError, zlib.error) as error:
        cause = f"{error} is missing or unknown" if isinstance(error, KeyError) else str(error)
        raise SavedFileError(f"{name} is damaged: {cause.rstrip('.')}. {_CURE}") from None
