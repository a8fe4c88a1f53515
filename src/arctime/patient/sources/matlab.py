"""MATLAB files of either kind as plain Python: structs are dicts, and cells object arrays."""

from pathlib import Path
from typing import Any

import h5py
import numpy as np
from scipy import io, sparse

from arctime.errors import InputError


class _Struct:
    """A v7.3 struct whose fields are read on demand, since most are not needed."""

    def __init__(self, group: h5py.Group, index: tuple[int, ...] | None = None) -> None:
        self._group, self._index = group, index

    def __contains__(self, name: str) -> bool:
        return name in self._group

    def get(self, name: str, default: Any) -> Any:
        return self[name] if name in self._group else default

    def __getitem__(self, name: str) -> Any:
        if name not in self._group:
            raise KeyError(name)
        node = self._group[name]
        return _from_hdf5(node if self._index is None else node.file[node[self._index]])


def _from_hdf5(node: Any) -> Any:
    if "MATLAB_sparse" in node.attrs:
        columns = node["jc"][()].astype(np.int64).ravel()
        data, rows = (node[n][()].ravel() if n in node else np.empty(0) for n in ("data", "ir"))
        shape = int(node.attrs["MATLAB_sparse"]), len(columns) - 1
        return sparse.csc_array((data, rows.astype(np.int64), columns), shape=shape)
    if isinstance(node, h5py.Group):
        first = next(iter(node.values()), None)
        # In an array of structs each field is an array of references, with no class of its own.
        if (
            isinstance(first, h5py.Dataset)
            and first.dtype == object
            and "MATLAB_class" not in first.attrs
        ):
            return [_Struct(node, index) for index in np.ndindex(first.shape)]
        return _Struct(node)
    if node.attrs.get("MATLAB_empty", 0):
        return np.empty(0)
    values = node[()].T
    if node.attrs.get("MATLAB_class") in (b"char", "char"):
        return values.astype("<u2").tobytes().decode("utf-16-le")
    if values.dtype != object:
        return values
    cells = np.empty(values.shape, object)
    for index in np.ndindex(values.shape):
        cells[index] = _from_hdf5(node.file[values[index]])
    return cells


def _from_scipy(value: Any) -> Any:
    if not isinstance(value, np.ndarray):
        return sparse.csc_array(value) if sparse.issparse(value) else value
    if value.dtype.names:
        records = [
            {n: _from_scipy(record[n]) for n in value.dtype.names} for record in value.ravel("F")
        ]
        return records[0] if len(records) == 1 else records
    if value.dtype.kind == "U":
        return "".join(value.ravel())
    if value.dtype == object:
        for index in np.ndindex(value.shape):
            value[index] = _from_scipy(value[index])
    return value


def read_matlab(path: Path, names: list[str]) -> Any:
    """Return the variables of a file.

    Those of a v7.3 file keep it open while they live.

    Args:
        path: The file's path.
        names: The variables that are wanted.

    Raises:
        InputError: If it is missing, cut short or no MATLAB file.
    """
    if not path.is_file():
        raise InputError("no such file")
    try:
        if h5py.is_hdf5(path):
            return _Struct(h5py.File(path, "r", locking=False))
        return {
            name: _from_scipy(value)
            for name, value in io.loadmat(path, variable_names=names).items()
        }
    except (OSError, ValueError, TypeError, IndexError, io.matlab.MatReadError) as error:
        raise InputError(f"truncated, or not a MATLAB file ({error})") from None


def each(structs: Any) -> list[Any]:
    """Return structs as a list, since MATLAB does not tell a struct from an array of one.

    Args:
        structs: One or several.
    """
    return structs if isinstance(structs, list) else [structs]


def first_cell(value: Any) -> Any:
    """Return a cell array's first cell, or any other value as it is.

    Args:
        value: A variable's value.
    """
    return (
        value.flat[0]
        if isinstance(value, np.ndarray) and value.dtype == object and value.size
        else value
    )


def numbers(value: Any) -> np.ndarray:
    """Return values flat and in double precision.

    Files store small numbers as bytes, which would overflow.

    Args:
        value: A variable's value.
    """
    return np.asarray(value, float).ravel()
