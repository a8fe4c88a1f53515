"""Importing a module by a path that an earlier release had. moved.txt is the table."""

import sys
import warnings
from functools import cache
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from pathlib import Path
from types import ModuleType
from typing import Any

RENAMED = {
    "BlockProver": "Prover",
    "CourseProver": "Prover",
    "LargePlanner": "Planner",
    "Goals": "GoalMatrix",
    "Penalties": "Lagrangian",
    "Prover": "ArcProver",
    "State": "AnnealedPlan",
    "Rules": "MachinePenalty",
    "solve_started_dagu": "solve_dagu",
}


@cache
def new_homes() -> dict[str, list[str]]:
    """Return the modules that now hold what each old one did."""
    lines = Path(__file__).with_suffix(".txt").read_text(encoding="utf-8").splitlines()[1:]
    return {old: new for old, *new in ([f"arctime.{n}" for n in line.split()] for line in lines)}


class _OldPath(ModuleType):
    def _homes(self) -> list[ModuleType]:
        return [import_module(name) for name in new_homes()[self.__name__]]

    def __getattr__(self, name: str) -> Any:
        if name == "__all__":
            return [
                offered for home in self._homes() for offered in vars(home) if offered[0] != "_"
            ]
        for home in () if name.startswith("__") else self._homes():
            for spelling in name, RENAMED.get(name, name):
                if hasattr(home, spelling):
                    return getattr(home, spelling)
        raise AttributeError(f"module '{self.__name__}' has no attribute '{name}'")


class OldPaths(MetaPathFinder, Loader):
    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        if not name.startswith("arctime.") or name not in new_homes():
            return None
        return ModuleSpec(name, self, is_package=any(o.startswith(f"{name}.") for o in new_homes()))

    def create_module(self, spec: ModuleSpec) -> ModuleType:
        return _OldPath(spec.name)

    def exec_module(self, module: ModuleType) -> None:
        now = " and ".join(new_homes()[module.__name__])
        warnings.warn(f"{module.__name__} has moved to {now}", DeprecationWarning, stacklevel=2)


def install() -> None:
    """Make the old paths importable."""
    # First, since an upgraded checkout can keep an old folder for its compiled files alone.
    sys.meta_path.insert(0, OldPaths())
