"""Knowing which outputs are current from their content, not from their dates.

A finished job leaves a receipt: a hash of its settings and code, and one of each file that it read
or wrote. Every job also has a stamp among its inputs. Before a run the stamp is dated far in the
past if the receipt still holds, and now if it does not, and the workflow's dates do the rest.
"""

import hashlib
import json
import os
import uuid
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from arctime.files import PathLike, files_under, read_json, write_json
from arctime.running.layout import STATE

REMEMBERED_BYTES = 16_000_000


def settings_digest(settings: Any) -> str:
    """Return a hash of settings, whatever the order of their keys.

    Args:
        settings: Anything that JSON holds.
    """
    return hashlib.sha256(json.dumps(settings, sort_keys=True).encode()).hexdigest()


def listing_digest(path: Path) -> str:
    """Return a hash of the names, sizes and dates of a file or a folder's files.

    It opens none of them.

    Args:
        path: That file or folder.
    """
    files = [path] if path.is_file() else files_under(path)
    return settings_digest(
        [[str(f.relative_to(path)), f.stat().st_size, f.stat().st_mtime_ns] for f in files]
    )


class Receipts:
    """Of one output folder."""

    def __init__(self, out: PathLike) -> None:
        self.out, self._state = Path(out), Path(out, STATE)
        self._digests: dict[Path, str] = {}
        self._stamped: set[Path] = set()

    def digest(self, path: Path) -> str:
        """Return a hash of a file's content, or of the names and content of a folder's files.

        Args:
            path: That file or folder.
        """
        if path not in self._digests:
            if path.is_dir():
                # Names count, since a file's name can be that of its structure.
                self._digests[path] = settings_digest(
                    [
                        [file.relative_to(path).as_posix(), self._file_digest(file)]
                        for file in files_under(path)
                        if file.name != ".snakemake_timestamp"
                    ]
                )
            else:
                self._digests[path] = self._file_digest(path)
        return self._digests[path]

    def _file_digest(self, path: Path) -> str:
        status = path.stat()
        # No program can set ctime back, so it shows a file that was swapped for an older one.
        identity = [status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns]
        note = self._state / "digests" / settings_digest(identity)
        if status.st_size > REMEMBERED_BYTES and note.is_file():
            return str(read_json(note))
        with path.open("rb") as stream:
            digest = hashlib.file_digest(stream, "sha256").hexdigest()
        if status.st_size > REMEMBERED_BYTES:
            write_json(note, digest)
        return digest

    def stamp_path(self, job: Iterable[str]) -> Path:
        """Return the path of a job's stamp.

        Args:
            job: Its rule and wildcards.
        """
        return self._state.joinpath("jobs", *job, "stamp")

    def stamp(self, job: Iterable[str], key: str) -> Path:
        """Date a job's stamp by whether its receipt holds for `key`.

        Args:
            job: Its rule and wildcards.
            key: The hash of its settings and code.

        Returns:
            The stamp's path.
        """
        stamp = self.stamp_path(job)
        if stamp not in self._stamped:
            self._stamped.add(stamp)
            current = self._holds(stamp.with_name("receipt.json"), key)
            if not current or not stamp.exists():
                stamp.parent.mkdir(parents=True, exist_ok=True)
                # New content too, since a small input with its old checksum counts as unchanged.
                stamp.write_text(uuid.uuid4().hex)
            if current:
                os.utime(stamp, (1, 1))
        return stamp

    def _holds(self, receipt: Path, key: str) -> bool:
        try:
            stored = read_json(receipt)
            files = {self.out / name: digest for name, digest in stored["files"].items()}
            # A missing file is the workflow's own business.
            return stored["key"] == key and all(
                self.digest(f) == d for f, d in files.items() if f.exists()
            )
        except (OSError, ValueError, KeyError):
            return False

    def write(self, stamp: PathLike, key: str, files: Iterable[PathLike]) -> None:
        """Leave the receipt of a finished job.

        Args:
            stamp: The path of the job's stamp.
            key: The hash of its settings and code.
            files: All that it read and wrote.
        """
        digests = {os.path.relpath(file, self.out): self.digest(Path(file)) for file in files}
        write_json(Path(stamp).with_name("receipt.json"), {"key": key, "files": digests})
