"""The memory that the jobs on this machine may use together."""

import os
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path

CGROUP_FILES = {"": "memory.max", "memory": "memory.limit_in_bytes"}
"""By controller: version 2 has no name for its one hierarchy."""


def _cgroup_limits(root: Path) -> Iterator[int]:
    """Of this process's groups, and of all above them. A container may see only its own."""
    groups = dict.fromkeys(CGROUP_FILES, "/")
    with suppress(OSError, ValueError):
        for line in (root / "proc/self/cgroup").read_text().splitlines():
            _, controllers, path = line.split(":", 2)
            groups |= dict.fromkeys(controllers.split(","), path)
    for controller, name in CGROUP_FILES.items():
        member_of = Path(groups[controller].lstrip("/"))
        for group in member_of, *member_of.parents:
            with suppress(OSError, ValueError):
                yield int((root / "sys/fs/cgroup" / controller / group / name).read_text())


def available_mb(root: Path = Path("/")) -> int:
    """Return the memory of this machine, or of its container if that is less.

    Args:
        root: Where the file system begins.
    """
    physical = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    return min([physical, *_cgroup_limits(root)]) // 1_000_000


def with_memory_limit(arguments: Sequence[str], limit_mb: int) -> list[str]:
    """Return Snakemake's arguments with a limit on memory.

    It would otherwise start a local job on every core, whatever they need together. It reads only
    the last `--resources`, so the user's own join ours.

    Args:
        arguments: Those for Snakemake.
        limit_mb: That limit.
    """
    resources, others, listing = list[str](), list[str](), False
    for word in arguments:
        flag, _, value = word.partition("=")
        if len(flag) >= len("--res") and "--resources".startswith(flag):
            resources += filter(None, [value])
            listing = not value
        elif listing := listing and bool(value) and not word.startswith("-"):
            resources.append(word)
        else:
            others.append(word)
    if not any(word.startswith(("mem=", "mem_mb=", "mem_mib=")) for word in resources):
        resources.append(f"mem_mb={limit_mb}")
    return [*others, "--resources", *resources]
