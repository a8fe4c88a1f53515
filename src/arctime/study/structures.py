"""Structures that are made from others."""

from typing import Annotated, Any

from pydantic import BeforeValidator, Field

from arctime.study.base import Name, Number, Section


def _as_list(value: Any) -> Any:
    return [value] if isinstance(value, str | int) else value


Names = Annotated[tuple[Name, ...], BeforeValidator(_as_list)]


class Derived(Section):
    """The steps apply in this order. Each list stands for the union of its structures."""

    of: Annotated[Names, Field(min_length=1)]
    grow_mm: Number = 0
    within: Names = ()
    minus: Names = ()
