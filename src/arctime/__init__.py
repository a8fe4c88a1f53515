"""arctime: what a shorter rotational treatment costs in plan quality, with proven bounds.

For research only, not for treating patients. docs/python.md describes these names.
"""

import sys

# `python -m arctime` puts the working folder first on the path, where a user's random.py would hide
# Python's own.
if sys.argv[:1] == ["-m"] and sys.orig_argv[-len(sys.argv)] == "arctime":
    sys.path[:] = sys.path[0 if sys.flags.safe_path else 1 :]

import gc
import os
from importlib import import_module
from typing import Any

from arctime import moved

moved.install()

if "ARCTIME_RUN" in os.environ:
    # A run is many short processes. Each would search its fresh modules for garbage hundreds of
    # times while it imports them.
    gc.set_threshold(200_000)

# Imported on first use, so that verifying a plan loads no optimiser.
_HOMES = {
    "Arc": "study.machine",
    "ArctimeError": "errors",
    "Assessment": "reference.findings",
    "Case": "case.case",
    "ContinuousPlan": "result",
    "InputError": "errors",
    "Plan": "result",
    "Result": "result",
    "VerificationError": "errors",
    "assess_control_points": "assessing",
    "assess_plan": "assessing",
    "case_from_matrix": "case.case",
    "export_dicom": "export.dicom",
    "load_case": "case.file",
    "load_matrad": "case.matrad",
    "load_result": "result",
    "plot": "api",
    "recheck": "scoring.recheck",
    "save_case": "case.file",
    "save_result": "result",
    "solve": "api",
    "verify": "verifier.audit",
    "workflow_root": "running.layout",
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'arctime' has no attribute '{name}'")
    return getattr(import_module(f"arctime.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
