"""The conda environment that Snakemake builds for the jobs."""

import hashlib
import json
from importlib import metadata
from pathlib import Path

import yaml

from arctime.errors import InputError
from arctime.files import write_text
from arctime.running.layout import PACKAGE

ITSELF = ".[clinical]"
"""How environment.yml names arctime: relative to its own folder."""


def _origin(root: Path) -> str:
    """The checkout, or else whatever pip installed this arctime from (PEP 610)."""
    if (root / "pyproject.toml").is_file():
        return root.absolute().as_uri()
    record = metadata.distribution("arctime").read_text("direct_url.json")
    if record is None:
        raise InputError(
            "a conda deployment must install arctime from where this one came, and that is not "
            "recorded; run the workflow from a checkout"
        )
    source = json.loads(record)
    if system := source.get("vcs_info"):
        return f"{system['vcs']}+{source['url']}@{system['commit_id']}"
    return str(source["url"])


def job_environment(root: Path, folder: Path) -> Path:
    """Write environment.yml so that it holds from anywhere, and return its path.

    Snakemake copies the file before it builds from it, so arctime is named by its full address. It
    builds again when the file changes, so the file also has a hash of the library.

    Args:
        root: The folder of the Snakefile.
        folder: The folder to write to.
    """
    environment = yaml.safe_load((root / "environment.yml").read_text(encoding="utf-8"))
    packages = environment["dependencies"][-1]["pip"]
    packages[packages.index(ITSELF)] = f"arctime[clinical] @ {_origin(root)}"
    code = hashlib.sha256(b"".join(path.read_bytes() for path in sorted(PACKAGE.rglob("*.py"))))
    path = folder.absolute() / "environment.yml"
    write_text(path, f"# {code.hexdigest()}\n{yaml.safe_dump(environment, sort_keys=False)}")
    return path
