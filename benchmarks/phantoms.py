"""A thorax with a target of 750 cm3 and a head with one of 2 cm, as folders in OpenKBP's format."""

import sys
from pathlib import Path

import numpy as np


def write(path: Path, mask: np.ndarray, values: np.ndarray | None = None) -> None:
    indices = np.flatnonzero(mask)
    cells = [""] * len(indices) if values is None else values.ravel()[indices]
    path.write_text(",data\n" + "".join(f"{i},{v}\n" for i, v in zip(indices, cells, strict=True)))


def save(folder: Path, voxel_mm: float, hu: np.ndarray, **masks: np.ndarray) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "voxel_dimensions.csv").write_text(f"{voxel_mm}\n" * 3)
    write(folder / "ct.csv", masks["possible_dose_mask"], hu + 1024)
    for name, mask in masks.items():
        write(folder / f"{name}.csv", mask)


def thorax(folder: Path) -> None:
    back, left, down = (np.indices((128, 128, 128)) - 63.5) * 3.0

    def ellipsoid(centre: tuple[float, ...], half_axes: tuple[float, ...]) -> np.ndarray:
        axes = zip((left, back, down), centre, half_axes, strict=True)
        return sum(((axis - middle) / half) ** 2 for axis, middle, half in axes) < 1

    body = ellipsoid((0, 0, 0), (160, 105, np.inf)) & (np.abs(down) < 135)
    target = ellipsoid((5, 5, 0), (46, 41, 95))
    heart = ellipsoid((22, -48, 45), (52, 40, 48)) & ~target
    lungs = ellipsoid((-85, 0, -5), (52, 72, 115)) | ellipsoid((85, 0, -5), (52, 72, 115))
    lungs &= body & ~heart & ~target
    cord, spine = (ellipsoid((0, 72, 0), (mm, mm, np.inf)) & body for mm in (6, 19))
    hu = np.select([cord, spine, lungs], [30, 400, -750], 20)
    save(folder, 3.0, hu, possible_dose_mask=body, PTV=target, Heart=heart, Lungs=lungs, Cord=cord)


def head(folder: Path) -> None:
    back, left, down = (np.indices((128, 128, 128)) - 63.5) * 1.25
    radius = np.sqrt(back**2 + left**2 + down**2)
    target = (back - 10) ** 2 + (left - 25) ** 2 + down**2 < 10**2
    hu = np.where((radius > 66) & (radius < 72), 800, 30)
    save(folder, 1.25, hu, possible_dose_mask=radius < 77, PTV=target)


if __name__ == "__main__":
    thorax(Path(sys.argv[1], "thorax"))
    head(Path(sys.argv[1], "head"))
