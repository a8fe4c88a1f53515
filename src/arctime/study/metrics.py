"""The table of metrics. docs/extending.md says how to add one."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal

Form = Literal["mean", "maximum", "tail", "squared", "soft", "power"]
"""How far the mean dose lies beyond the level; or, of the voxels' doses beyond it: the largest; the
mean of the largest fraction; the mean square; the mean of a charge that is square up to a width and
linear from there; or the generalised mean."""


@dataclass(frozen=True)
class MetricKind:
    form: Form
    needs: tuple[str, ...] = ()
    """The objective's keys that it must have. It may have no others."""
    cold: bool = False
    """Whether it counts the dose that is missing below the level, and not the dose above it."""
    label: str = ""
    """By default its name. It may hold {power}."""


METRICS: dict[str, MetricKind] = {
    "max": MetricKind("maximum"),
    "mean": MetricKind("mean"),
    "mean_above": MetricKind("tail", ("level",)),
    "mean_below": MetricKind("tail", ("level",), cold=True),
    "max_over": MetricKind("maximum", ("level",)),
    "mean_over": MetricKind("mean", ("level",)),
    "mean_under": MetricKind("mean", ("level",), cold=True),
    "hot_tail": MetricKind("tail", ("fraction",)),
    "cold_tail": MetricKind("tail", ("level", "fraction"), cold=True),
    "squared_above": MetricKind("squared", ("level",)),
    "squared_below": MetricKind("squared", ("level",), cold=True),
    "soft_above": MetricKind("soft", ("level", "width")),
    "soft_below": MetricKind("soft", ("level", "width"), cold=True),
    "geud": MetricKind("power", ("power",), label="gEUD (a = {power:g})"),
}

if TYPE_CHECKING:
    Metric = str
else:
    Metric = Literal[tuple(METRICS)]
