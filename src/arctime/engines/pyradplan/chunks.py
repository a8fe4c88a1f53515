"""The dose of a few angles, as one job computes it, kept on disk only once.

A chunk's file lists its beamlets. Its entries lie beside it until a case file holds them; from
then on a hard link to that file stands in for them, and they are read back from there.
"""

import os
import uuid
import zlib
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from scipy import sparse

from arctime.case.beamlets import assemble, lay_out
from arctime.case.case import Case
from arctime.errors import InputError
from arctime.files import PathLike, create_hdf5, open_hdf5, read_json, text_attribute, write_json

FORMAT, VERSION = "arctime.beamlets", 2
ENTRIES = "entries"
"""The folder beside the chunks' files."""
Entries = tuple[np.ndarray, np.ndarray]
"""Doses and their voxels."""


@dataclass(frozen=True)
class Beamlets:
    """Ordered by angle, leaf row and position."""

    gantry_deg: np.ndarray
    angle: np.ndarray
    position_mm: np.ndarray
    collimator_deg: float


@dataclass(frozen=True)
class Chunk(Beamlets):
    dose: sparse.csc_array


@dataclass(frozen=True)
class _Listed(Beamlets):
    key: str
    n_voxels: int
    indptr: np.ndarray


def _checksum(entries: Entries) -> int:
    data, indices = entries
    return zlib.crc32(indices.astype("<i4", copy=False).data, zlib.crc32(data.data))


def _save_entries(folder: Path, key: str, entries: Entries, scale: float) -> None:
    with create_hdf5(folder / f"{key}.h5", FORMAT, VERSION) as file:
        file["dose/data"], file["dose/indices"] = entries
    _save_places(folder, key, {key: [0, len(entries[0]), scale, _checksum(entries)]})


def _save_places(folder: Path, holder: str, places: dict[str, list[Any]]) -> None:
    """For each chunk that a file holds: its first entry, its end, its scale and its checksum."""
    write_json(folder / f"{holder}.json", places)


def _holders(folder: Path) -> dict[Path, dict[str, list[Any]]]:
    holders = {}
    for path in sorted(folder.glob("[!.]*.json")):
        with suppress(OSError, ValueError):
            holders[path.with_suffix(".h5")] = read_json(path)
    return holders


def _find(folder: Path, key: str) -> tuple[Entries, float] | None:
    """With the scale that they have. None if every copy is gone or damaged."""
    for holder, places in _holders(folder).items():
        with suppress(OSError, KeyError):
            first, end, scale, checksum = places[key]
            with h5py.File(holder, "r", locking=False) as file:
                entries = file["dose/data"][first:end], file["dose/indices"][first:end]
            if _checksum(entries) == checksum:
                return entries, scale
    return None


def save_chunk(chunk: Chunk, path: PathLike) -> None:
    """Write a chunk, with its entries in a file apart.

    Args:
        chunk: The dose of a few angles.
        path: The file's path.
    """
    key = uuid.uuid4().hex
    _save_entries(Path(path).parent / ENTRIES, key, (chunk.dose.data, chunk.dose.indices), 1.0)
    with create_hdf5(path, FORMAT, VERSION) as file:
        file.attrs.update(
            key=key, n_voxels=chunk.dose.shape[0], collimator_deg=chunk.collimator_deg
        )
        file["indptr"] = chunk.dose.indptr
        for name in "gantry_deg", "angle", "position_mm":
            file[name] = getattr(chunk, name)


def _listed(path: PathLike) -> _Listed:
    with open_hdf5(path, FORMAT, VERSION) as file:
        beamlets = (file[name][()] for name in ("gantry_deg", "angle", "position_mm"))
        return _Listed(
            *beamlets,  # type: ignore[call-arg]
            float(file.attrs["collimator_deg"]),
            text_attribute(file, "key"),
            int(file.attrs["n_voxels"]),
            file["indptr"][()],
        )


def join_chunks(
    paths: Sequence[PathLike],
    width_mm: float,
    scale: float,
    compute: Callable[[Beamlets], Chunk],
    **fields: Any,
) -> Case:
    """Return the case that some chunks make.

    Args:
        paths: Their files, in the order of the angles.
        width_mm: The beamlets' width.
        scale: What their doses are multiplied by.
        compute: Makes a chunk again, if its entries have been lost.
        **fields: The case's other fields.

    Raises:
        InputError: If a chunk that is made again differs.
    """
    chunks = [_listed(path) for path in paths]

    def blocks() -> Iterator[sparse.csc_array]:
        for path, chunk in zip(paths, chunks, strict=True):
            if (found := _find(Path(path).parent / ENTRIES, chunk.key)) is None:
                again = compute(chunk).dose
                if not np.array_equal(again.indptr, chunk.indptr):
                    raise InputError(f"{path}: its dose is lost; delete this file and run again")
                found = (again.data, again.indices), 1.0
            (data, indices), own_scale = found
            data *= scale / own_scale
            yield sparse.csc_array(
                (data, indices, chunk.indptr), (chunk.n_voxels, len(chunk.angle))
            )

    firsts = np.cumsum([0, *(len(chunk.gantry_deg) for chunk in chunks)])
    layout = lay_out(
        np.concatenate([chunk.angle + first for chunk, first in zip(chunks, firsts, strict=False)]),
        np.concatenate([chunk.position_mm for chunk in chunks]),
        width_mm,
    )
    entries = sum(int(chunk.indptr[-1]) for chunk in chunks)
    gantry_deg = np.concatenate([chunk.gantry_deg for chunk in chunks])
    return assemble(layout, blocks(), entries, width_mm, gantry_deg=gantry_deg, **fields)


def hand_over(paths: Sequence[PathLike], case: Case, case_file: PathLike, scale: float) -> None:
    """Let the file of the case that these chunks make hold their entries from now on.

    Args:
        paths: Their files, in the order of the angles.
        case: The case, with its influence and structures.
        case_file: Where the case is stored.
        scale: What their doses are multiplied by.
    """
    folder, places, first = Path(paths[0]).parent / ENTRIES, {}, 0
    folder.mkdir(exist_ok=True)
    assert isinstance(case.dose, sparse.csc_array)
    others, holder = _holders(folder), uuid.uuid4().hex
    try:
        os.link(case_file, folder / f"{holder}.h5")
    except OSError:  # This file system has no hard links, so the entries stay where they are.
        return
    for chunk in map(_listed, paths):
        span = slice(first, first := first + int(chunk.indptr[-1]))
        checksum = _checksum((case.dose.data[span], case.dose.indices[span]))
        places[chunk.key] = [span.start, span.stop, scale, checksum]
    _save_places(folder, holder, places)
    # The chunks of an arc that the study has dropped are kept, in case it comes back.
    unused = set()
    for path in folder.parent.glob("[!.]*.h5"):
        with suppress(InputError):
            unused |= {_listed(path).key} - places.keys()
    for key in unused - {other.stem for other in others}:
        if found := _find(folder, key):
            _save_entries(folder, key, *found)
    for other in others:
        if other.stem not in unused:
            other.with_suffix(".json").unlink()
            other.unlink(missing_ok=True)
