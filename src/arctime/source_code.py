"""A hash of the code that a stage or a kernel runs, so that an edit renews just what it reaches."""

import ast
import hashlib
from functools import cache
from pathlib import Path

PACKAGE = Path(__file__).parent


def _file_of(module: str) -> Path:
    return PACKAGE.parent / f"{module.replace('.', '/')}.py"


@cache
def _imports(path: Path) -> set[Path]:
    """The modules and scripts that a file imports, and any assets in a folder of its name."""
    names: set[str] = set()
    for node in ast.walk(ast.parse(path.read_bytes())):
        if isinstance(node, ast.Import):
            names.update(alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            names.update(
                [str(node.module), *(f"{node.module}.{alias.name}" for alias in node.names)]
            )
    modules = {_file_of(name) for name in names if name.startswith("arctime.")}
    modules |= {path.with_name(f"{name}.py") for name in names if path.parent.name == "scripts"}
    return {file for file in modules | set(path.with_suffix("").glob("*")) if file.is_file()}


@cache
def code_digest(script: Path, calls: str | None = None) -> str:
    """Return a hash of a script and all that it imports from the library, wherever they are
    installed.

    Args:
        script: Its path.
        calls: A function that it finds by name, as module:function.
    """
    files, waiting = set(), [script, *([_file_of(calls.partition(":")[0])] if calls else [])]
    while waiting:
        if (path := waiting.pop()) not in files:
            files.add(path)
            waiting.extend(_imports(path) if path.suffix == ".py" else ())
    digests = sorted(hashlib.sha256(path.read_bytes()).digest() for path in files)
    return hashlib.sha256(b"".join(digests)).hexdigest()
