"""Writing files so that a reader sees all of one or none of it."""

import codecs
import csv
import errno
import json
import os
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import h5py

from arctime.errors import ArctimeError, InputError

PathLike = str | os.PathLike[str]
FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
# UTF-32 first: its little-endian mark starts with UTF-16's.
MARKS = (
    ((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE), "utf-32"),
    ((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE), "utf-16"),
)


@contextmanager
def atomic(path: PathLike) -> Iterator[Path]:
    """Yield a scratch path that replaces `path` once the block has ended well.

    Args:
        path: The file's path.

    Raises:
        ArctimeError: If the disk is full.
    """
    target = Path(path)
    scratch = target.with_name(f".{target.stem}.{os.getpid()}.partial{target.suffix}")
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        yield scratch
        with scratch.open("rb") as written:
            os.fsync(written.fileno())
        scratch.replace(target)
    except OSError as error:
        if error.errno not in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
            raise
        raise ArctimeError(
            f"{target}: the disk is full ({os.strerror(error.errno)}). Finished results are "
            "intact: free some space and run the same command again."
        ) from None
    finally:
        scratch.unlink(missing_ok=True)


def decode_text(raw: bytes) -> str:
    """Return a file's text, however an editor saved it.

    Bytes of a legacy code page become U+FFFD.

    Args:
        raw: Its bytes.
    """
    encoding = next((name for marks, name in MARKS if raw.startswith(marks)), "utf-8-sig")
    if encoding == "utf-8-sig" and b"\0" in raw[:2]:
        encoding = "utf-16-be" if raw[0] == 0 else "utf-16-le"
    text = raw.decode(encoding, errors="replace")
    text = text.replace("\r\n", "\n").replace("\r", "\n").replace("\ufeff", "").rstrip("\x1a\0")
    # Pasted text brings no-break spaces, and editors leave tabs at the ends of lines.
    return re.sub(r"[ \t]+$", "", text.replace("\u00a0", " "), flags=re.MULTILINE)


def begins_as_dicom(start: bytes) -> bool:
    """Return whether a file seems to be DICOM.

    Without a preamble it starts with a tag of group 2 or 8.

    Args:
        start: Its first 132 bytes.
    """
    return start[128:] == b"DICM" or start[:2] in (b"\2\0", b"\10\0")


def files_under(folder: Path) -> list[Path]:
    """Return the files in a folder and its subfolders, in order.

    A link is followed once.

    Args:
        folder: That folder.
    """
    found, seen = [], set()
    for parent, subfolders, names in os.walk(folder, followlinks=True):
        subfolders.sort()
        if (real := os.path.realpath(parent)) in seen:
            subfolders.clear()
            continue
        seen.add(real)
        found += [Path(parent, name) for name in names]
    return sorted(filter(Path.is_file, found))


def write_text(path: PathLike, text: str) -> None:
    """Write a file in UTF-8.

    Args:
        path: The file's path.
        text: Its content.
    """
    with atomic(path) as scratch:
        scratch.write_text(text, encoding="utf-8")


def write_csv(path: PathLike, columns: Sequence[str], rows: Iterable[Mapping[str, Any]]) -> None:
    """Write a table.

    Text that a spreadsheet would run as a formula gets a leading apostrophe.

    Args:
        path: The file's path.
        columns: The headings, in order.
        rows: Each row's cells, by heading.
    """

    def cell(value: Any) -> Any:
        return f"'{value}" if isinstance(value, str) and value.startswith(FORMULA_STARTS) else value

    with atomic(path) as scratch, scratch.open("w", encoding="utf-8", newline="") as stream:
        writer = csv.writer(stream, lineterminator="\n")
        writer.writerow(map(cell, columns))
        writer.writerows([cell(row.get(column)) for column in columns] for row in rows)


@contextmanager
def create_hdf5(path: PathLike, kind: str, version: int) -> Iterator[h5py.File]:
    """Yield a new HDF5 file, which takes its place once the block has ended well.

    Args:
        path: The file's path.
        kind: The name of its format.
        version: The format's version.
    """
    # Through a Python stream, a full disk is an OSError; HDF5's own driver can crash on it.
    with atomic(path) as scratch, scratch.open("w+b") as stream, h5py.File(stream, "w") as file:
        file.attrs.update(format=kind, version=version)
        yield file


@contextmanager
def open_hdf5(path: PathLike, kind: str, version: int) -> Iterator[h5py.File]:
    """Yield one of our files, open for reading.

    Args:
        path: The file's path.
        kind: The name of its format.
        version: The newest version that can be read.

    Raises:
        InputError: If it is missing, damaged or of another format. The message names it.
    """
    if not Path(path).is_file():
        raise InputError(f"{path}: no such file")
    try:
        # Files never change in place, so the locks that fail on some NFS mounts are not needed.
        with h5py.File(path, "r", locking=False) as file:
            found = text_attribute(file, "format") if "format" in file.attrs else None
            if found != kind:
                raise InputError(f"attribute 'format' is {found!r}, not {kind!r}")
            if int(attribute(file, "version")) > version:
                raise InputError(
                    f"format version {attribute(file, 'version')} is newer than this arctime "
                    f"reads ({version}); upgrade arctime"
                )
            yield file
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except OSError as error:
        raise InputError(f"{path}: truncated, damaged or not HDF5 ({error})") from None
    except (KeyError, TypeError, ValueError) as error:
        raise InputError(f"{path}: not a valid {kind} file ({error})") from None


def attribute(node: h5py.HLObject, name: str) -> Any:
    """Return a scalar attribute, also where another program stored it as an array of one.

    Args:
        node: A file, a group or a dataset.
        name: The attribute's name.

    Raises:
        InputError: If it is missing.
    """
    if name not in node.attrs:
        raise InputError(f"attribute '{name}' is missing")
    value = node.attrs[name]
    return value.item() if hasattr(value, "item") else value


def text_attribute(node: h5py.HLObject, name: str) -> str:
    """Return an attribute as text.

    Args:
        node: A file, a group or a dataset.
        name: The attribute's name.
    """
    value = attribute(node, name)
    return value.decode() if isinstance(value, bytes) else str(value)


def member(group: h5py.Group, name: str) -> Any:
    """Return a dataset or a group.

    Args:
        group: What holds it.
        name: Its name.

    Raises:
        InputError: If it is missing.
    """
    if name not in group:
        raise InputError(f"'{name}' is missing")
    return group[name]


def number_text(value: float) -> str:
    """Return the shortest text that reads back as the same number.

    Args:
        value: The number.
    """
    return repr(float(value)).removesuffix(".0")


def write_json(path: PathLike, data: Any) -> None:
    """Write a JSON file.

    Args:
        path: The file's path.
        data: Its content, with no NaN or infinity.
    """
    write_text(path, json.dumps(data, indent=1, allow_nan=False) + "\n")


def read_json(path: PathLike) -> Any:
    """Return a JSON file's content.

    Args:
        path: The file's path.
    """
    return json.loads(Path(path).read_text(encoding="utf-8"))
