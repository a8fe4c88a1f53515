"""Structure names, as people type them."""

from collections.abc import Collection, Mapping

import h5py
import numpy as np

from arctime.errors import InputError, suggest
from arctime.files import member, text_attribute
from arctime.nomenclature.organs import plain

EVERY_VOXEL = "all"


def find_structure(
    name: str, known: Collection[str], defects: Mapping[str, str] | None = None
) -> str:
    """Return the known name that `name` means, whatever its case and spacing.

    Args:
        name: The name as it was typed.
        known: The names of the source's usable structures.
        defects: The names of those that cannot be used, each with the reason.

    Raises:
        InputError: If it means none, several, or one that cannot be used.
    """
    defects = defects or {}
    every = [*known, *defects]
    matches = [name] if name in every else [one for one in every if plain(one) == plain(name)]
    if len(matches) > 1:
        raise InputError(f"structure '{name}' could be any of {matches}; spell it exactly")
    if not matches:
        raise InputError(f"no structure '{name}'; {suggest(name, known)}")
    if matches[0] not in known:
        raise InputError(f"structure '{matches[0]}' cannot be used: {defects[matches[0]]}")
    return matches[0]


def write_structures(file: h5py.File, structures: Mapping[str, np.ndarray]) -> None:
    """Store structures in their order, whatever their names.

    Args:
        file: The open file.
        structures: The voxels of each.
    """
    group = file.create_group("structures", track_order=True)
    for number, (name, voxels) in enumerate(structures.items()):
        # HDF5 would read these as paths.
        key = f"{name.replace('/', '_')} ({number})" if "/" in name or name == "." else name
        group.create_dataset(key, data=voxels).attrs["name"] = name


def structure_datasets(file: h5py.File) -> dict[str, h5py.Dataset]:
    """Return the stored structures' datasets, by name.

    Args:
        file: The open file.

    Raises:
        InputError: If one is a group.
    """
    datasets = {}
    for key, dataset in member(file, "structures").items():
        if not isinstance(dataset, h5py.Dataset):
            raise InputError(f"structures/{key} is a group, not a list of voxel indices")
        datasets[text_attribute(dataset, "name") if "name" in dataset.attrs else key] = dataset
    return datasets
