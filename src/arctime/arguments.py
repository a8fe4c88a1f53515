"""Checking what a program hands to a public call, so that a mistake is an `InputError`."""

import inspect
import numbers
from collections.abc import Callable
from functools import cache, wraps
from types import UnionType
from typing import Any, ParamSpec, TypeVar, Union, get_args, get_origin, get_type_hints

import numpy as np

from arctime.errors import InputError

Arguments = ParamSpec("Arguments")
Value = TypeVar("Value")
STAND_INS: dict[Any, Any] = {
    float: numbers.Real,
    int: numbers.Integral,
    bool: (numbers.Integral, np.bool_),
    tuple: (tuple, list, np.ndarray),
    np.ndarray: (np.ndarray, np.generic, tuple, list),
}


def _kinds(hint: Any) -> list[Any]:
    if get_origin(hint) in (Union, UnionType):
        return [kind for part in get_args(hint) for kind in _kinds(part)]
    return [get_origin(hint) or hint]


@cache
def _classes(owner: Any) -> dict[str, list[type]]:
    """Of each argument that is annotated with classes alone. Containers of a study's keys are left
    to the study's models, which say more."""
    kinds = {name: _kinds(hint) for name, hint in get_type_hints(owner).items()}
    return {
        name: allowed
        for name, allowed in kinds.items()
        if all(
            isinstance(k, type) and k.__module__ not in ("typing", "collections.abc")
            for k in allowed
        )
    }


def _check(owner: Any, values: dict[str, Any]) -> None:
    for name, kinds in _classes(owner).items():
        if name in values and not isinstance(
            values[name], tuple(STAND_INS.get(k, k) for k in kinds)
        ):
            wanted = " or ".join(kind.__name__ for kind in kinds).replace("NoneType", "None")
            raise InputError(f"{name}: expected {wanted}, not {type(values[name]).__name__}")


def checked(function: Callable[Arguments, Value]) -> Callable[Arguments, Value]:
    """Make a function refuse arguments that are not of their annotated classes.

    Args:
        function: The function to guard.

    Returns:
        A function that raises `InputError` for such an argument.
    """
    signature = inspect.signature(function)

    @wraps(function)
    def call(*values: Arguments.args, **keys: Arguments.kwargs) -> Value:
        _check(function, signature.bind(*values, **keys).arguments)
        return function(*values, **keys)

    return call


def check_fields(record: Any) -> None:
    """Refuse a dataclass whose fields are not of their annotated classes.

    Args:
        record: An instance of it.

    Raises:
        InputError: If one is not.
    """
    _check(type(record), vars(record))


def array_of(name: str, values: Any) -> np.ndarray:
    """Return values as an array of real numbers or booleans.

    Args:
        name: What messages call them.
        values: Anything like an array.

    Raises:
        InputError: If they are something else.
    """
    try:
        array = np.asarray(sorted(values) if isinstance(values, set | frozenset) else values)
        if array.dtype.kind in "OU" and values is not None and not isinstance(values, str):
            array = array.astype(float)
    except (TypeError, ValueError):
        array = np.array(None)
    if array.dtype.kind not in "biuf":
        raise InputError(f"{name}: expected an array of numbers, not {values!r:.60}")
    return array


def hold_arrays(record: Any, *names: str) -> None:
    """Make arrays of these fields of a frozen dataclass, or of them all.

    None stays.

    Args:
        record: The dataclass.
        *names: The fields' names.
    """
    for name in names or list(vars(record)):
        if (values := getattr(record, name)) is not None or not names:
            object.__setattr__(record, name, array_of(name, values))
