"""Settings that change figures and tables, and never a solve."""

from typing import Annotated

from pydantic import Field

from arctime.study.base import Count, NonNegative, Positive, Section


class Figures(Section):
    dpi: Annotated[Count, Field(ge=30, le=1200)] = 200
    colormap: str = "turbo"
    within_percent: tuple[Positive, ...] = (1, 2, 5, 10, 25, 50)


class Show(Section):
    """The point whose plan is pictured and exported. By default the middle weight vector at
    the longest time."""

    weights: tuple[NonNegative, ...] | None = None
    time: Positive | None = None
