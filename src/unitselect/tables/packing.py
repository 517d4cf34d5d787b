"""Getting at a table that is compressed, in a zip archive, or coming down a pipe."""

import bz2
import gzip
import lzma
import re
import shutil
import tempfile
import zipfile
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import PurePosixPath
from typing import Any, BinaryIO

from unitselect.errors import DataError
from unitselect.files import full_path
from unitselect.mentions import option
from unitselect.model.names import listing
from unitselect.tables.table import matching_columns, unreadable

ZIP_MARK = b"PK\x03\x04"
_COMPRESSORS: dict[str, tuple[bytes, Callable[[Any], Any]]] = {
    "gzip": (rb"\x1f\x8b", gzip.open),
    "bzip2": (rb"BZh[1-9]1AY&SY", bz2.open),
    "xz": (rb"\xfd7zXZ\x00", lzma.open),
}
_TABLE_SUFFIXES = (".csv", ".tsv", ".tab", ".parquet", ".xlsx", ".dta", ".gz")
_MOST_LAYERS = 3


def first_bytes(stream: BinaryIO) -> bytes:
    head = stream.read(512)
    stream.seek(0)
    return head


def unpacked(name: str, member: str | None, stack: ExitStack) -> tuple[BinaryIO, tuple[str, ...]]:
    """A stream of the table itself that can seek, and the layers that were around it."""
    stream: Any = stack.enter_context(full_path(name).open("rb"))
    if not stream.seekable():
        pipe, stream = stream, stack.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
        shutil.copyfileobj(pipe, stream)
        stream.seek(0)
    layers: list[str] = []
    while len(layers) <= _MOST_LAYERS:
        head = first_bytes(stream)
        if layer := next((kind for kind, (mark, _) in _COMPRESSORS.items() if re.match(mark, head)), None):
            stream = stack.enter_context(_COMPRESSORS[layer][1](stream))
        elif head.startswith(ZIP_MARK) and (inner := _member(stream, name, member, stack)):
            stream, layer = inner, "zip"
        else:
            stream.seek(0)
            return stream, tuple(layers)
        layers.append(layer)
    raise DataError(f"{name} is packed more than {_MOST_LAYERS} times over: unpack it first")


def _member(stream: BinaryIO, name: str, wanted: str | None, stack: ExitStack) -> Any:
    """The table in a zip archive, or None if the archive is a workbook."""
    with unreadable(name, "an xlsx workbook or a zip archive"):
        archive = stack.enter_context(zipfile.ZipFile(stream))
    members = archive.namelist()
    if "[Content_Types].xml" in members:
        return None
    if "mimetype" in members and "content.xml" in members:
        raise DataError(f"{name} is an OpenDocument file: save it as xlsx or CSV")
    files = [x for x in members if not x.endswith("/") and not PurePosixPath(x).name.startswith(".")]
    tables = [x for x in files if x.lower().endswith(_TABLE_SUFFIXES)] or files
    if wanted is not None and len(files) > 1:
        named = matching_columns(files, wanted) or matching_columns(
            [PurePosixPath(x).name for x in files], wanted
        )
        tables = [files[position] for position in named] or tables
    if len(tables) != 1:
        raise DataError(
            f"{name} holds {listing(files) or 'no files'}. Name the one table to read with {option('sheet')}"
        )
    with unreadable(name, "a zip archive"):
        return stack.enter_context(archive.open(tables[0]))
