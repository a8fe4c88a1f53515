"""The table of models. docs/extending.md says how to add one."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Literal


@dataclass(frozen=True, kw_only=True)
class ModelKind:
    label: str
    """What figures and the report call it."""
    method: Literal["convex", "mip", "search"]
    """This sets its default budget and threads. A MIP's bound has no certificate."""
    gives_plan: bool = True
    """Otherwise it is a relaxation, whose fluence may not be deliverable."""
    bounds_every_plan: bool = False
    timed: bool = True
    continuous: bool = False
    """Whether it also works under continuous motion."""
    beam_off_between_angles: bool = False
    optimiser: str | None = None
    """As module:function. It is imported on first use, so that the verifier loads none."""
    takes: tuple[str, ...] = ()
    """The optimiser's arguments after the case, the problem and the solver's settings."""
    solver_keys: tuple[str, ...] = ()
    """The settings that it reads, beside those that every model reads."""
    rule: str | None = None
    """The Snakemake rule that runs it."""
    colour: int = 0
    """Its place in the figures' palette."""
    line: dict[str, Any] = field(default_factory=dict)
    """Its line and marker, in matplotlib's terms."""

    @property
    def certified(self) -> bool:
        return self.method != "mip"


_CONVEX: dict[str, Any] = {
    "method": "convex",
    "gives_plan": False,
    "bounds_every_plan": True,
    "continuous": True,
    "optimiser": "arctime.optimise.convex.models:solve_convex",
}
_PPA: dict[str, Any] = {
    "method": "mip",
    "optimiser": "arctime.optimise.stepped.mip.ppa:solve_delivery",
    "takes": ("model", "schedule", "from_dagu"),
    "solver_keys": ("ppa_form",),
    "rule": "ppa",
}
_SEARCH: dict[str, Any] = {
    "method": "search",
    "optimiser": "arctime.solving.best:find_best",
    "takes": ("blocked", "threads"),
    "rule": "search",
}
_HOLLOW = {"mfc": "none"}
REFERENCE = "reference"

# In the order of the figures' legends.
MODELS: dict[str, ModelKind] = {
    "best": ModelKind(
        label="Best plan",
        bounds_every_plan=True,
        continuous=True,
        line={"marker": "o", "zorder": 3},
        **_SEARCH,
    ),
    "ppa": ModelKind(label="PPA plan", colour=1, line={"marker": "s", **_HOLLOW}, **_PPA),
    "dagu": ModelKind(
        label="DAGU bound",
        method="mip",
        gives_plan=False,
        bounds_every_plan=True,
        optimiser="arctime.optimise.stepped.mip.dagu:solve_dagu",
        solver_keys=("dagu_form",),
        rule="dagu",
        colour=1,
        line={"marker": "v", "ls": "--", **_HOLLOW},
    ),
    "spg": ModelKind(
        label="SPG bound", rule="spg", colour=7, line={"marker": ".", "ls": "--"}, **_CONVEX
    ),
    "step-and-shoot": ModelKind(
        label="Step-and-shoot plan",
        beam_off_between_angles=True,
        colour=2,
        line={"marker": "^"},
        **_SEARCH,
    ),
    "ppa-uniform": ModelKind(
        label="PPA, even schedule",
        colour=4,
        line={"marker": "D", "lw": 0.8, "ms": 3, **_HOLLOW},
        **_PPA,
    ),
    "steady": ModelKind(label="Steady gantry", colour=3, line={"marker": "+", "lw": 0.8}, **_PPA),
    "both-ways": ModelKind(
        label="Both-ways plan", bounds_every_plan=True, colour=6, line={"marker": "*"}, **_PPA
    ),
    "imrt": ModelKind(label="IMRT ideal", timed=False, rule="imrt", **_CONVEX),
    # A plan from elsewhere, with the bound of `best`. No study can ask for it to be solved.
    REFERENCE: ModelKind(
        label="Reference plan", method="search", bounds_every_plan=True, continuous=True
    ),
}
SOLVABLE = tuple(name for name, kind in MODELS.items() if kind.optimiser)

if TYPE_CHECKING:
    Model = str
else:
    Model = Literal[SOLVABLE]
