"""The treatment machine, and how its physical limits round to the grid."""

import math
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import AfterValidator, Field, ValidationError, model_validator

from arctime.errors import InputError
from arctime.study.base import Count, NonNegative, Number, Positive, Section, explain
from arctime.study.engines import Traits
from arctime.study.presets import PRESETS, PresetName

ROUNDING = 1e-9
CLEARANCE_DEG = 1.0
MOST_ARCS = 8
CONTINUOUS_KEYS = (
    "transmission",
    "min_gap_mm",
    "mu_per_deg",
    "max_control_points",
    "max_mu",
    "gantry_accel_deg_s2",
    "leaf_span_mm",
    "dosimetric_leaf_gap_mm",
    "max_edge_per_mm",
)
NEW_IN_0_3 = "leaf_span_mm", "dosimetric_leaf_gap_mm", "end"
TURNS = {"steady": (1, 1), "forward": (0, 1), "both-ways": (-1, 1)}
"""The least and the most that the angle index can change in one step."""


class _BadArcError(InputError, ValueError):
    pass


if TYPE_CHECKING:
    from pydantic._internal._model_construction import ModelMetaclass as _CalledByUsers
else:

    class _CalledByUsers(type(Section)):
        """`Arc(...)` is a public call, so it explains its faults as the others do."""

        def __call__(cls, *values: Any, **keys: Any) -> Any:
            try:
                return super().__call__(*values, **keys)
            except ValidationError as error:
                if cls is not Arc:
                    raise
                raise _BadArcError(explain(error)) from None


class Arc(Section, metaclass=_CalledByUsers):
    """Which gantry angles are used, and in what order. Unset keys keep the source's own."""

    start_deg: Number | None = None
    direction: Literal["clockwise", "counterclockwise"] | None = None
    arc_deg: Annotated[Positive, Field(le=360)] | None = None

    def angles(self, spacing_deg: float) -> list[float]:
        """Return the IEC 61217 angles to compute, which are by default a full clockwise turn from
        posterior.

        Args:
            spacing_deg: Their spacing.
        """
        sense = -1 if self.direction == "counterclockwise" else 1
        start = 180.0 if self.start_deg is None else self.start_deg
        full_turn = math.ceil(360 / spacing_deg - ROUNDING)
        count = min(math.floor((self.arc_deg or 360) / spacing_deg + ROUNDING) + 1, full_turn)
        return [(start + sense * spacing_deg * index) % 360 for index in range(count)]


class CollimatedArc(Arc):
    collimator_deg: Number = 0

    @property
    def sense(self) -> int:
        return -1 if self.direction == "counterclockwise" else 1

    @property
    def room_deg(self) -> float:
        """How far the gantry can turn from the start before it would pass 180 degrees."""
        return 360 - self.sense * ((self.start_deg or 0) - 180) % 360

    def completed(self, direction: str) -> "CollimatedArc":
        """Return the arc with unset keys filled in, so that it stops short of 180 degrees as a real
        one does.

        Args:
            direction: Its direction, if it states none.
        """
        arc = self.model_copy(update={"direction": self.direction or direction})
        if arc.start_deg is None:
            arc = arc.model_copy(update={"start_deg": 180 + arc.sense * CLEARANCE_DEG})
        length = arc.arc_deg or max(arc.room_deg - CLEARANCE_DEG, arc.room_deg / 2)
        return arc.model_copy(update={"arc_deg": length})


def check_clear(arc: CollimatedArc) -> None:
    """Refuse an arc that would cross 180 degrees.

    Args:
        arc: The arc.

    Raises:
        ValueError: If it would.
    """
    if (arc.arc_deg or 0) > arc.room_deg + ROUNDING:
        raise ValueError(
            f"an arc of {arc.arc_deg:g} degrees {arc.direction} from {arc.start_deg:g} would cross "
            f"180 degrees, which a gantry cannot pass; it has room for {arc.room_deg:g}"
        )


def _fit_for_dicom(name: str) -> str:
    if not 0 < len(name.encode()) <= 16 or "\\" in name or not name.isprintable():
        raise ValueError("DICOM allows a machine's name 1 to 16 bytes of text, with no backslash")
    return name


class Machine(Arc):
    gantry: Literal["both-ways", "forward", "steady"] = "both-ways"
    start: Literal["first", "any"] = "first"
    leaf_step: Count | None = None
    dose_rate: Literal["fixed", "variable"] = "fixed"
    interdigitation: bool = True
    gantry_speed_deg_s: Positive | None = None
    leaf_speed_mm_s: Positive | None = None
    dose_rate_mu_min: Positive | None = None
    fractions: Count = 1
    motion: Literal["stepped", "continuous"] | None = None
    preset: PresetName | None = None
    transmission: Annotated[NonNegative, Field(lt=1)] | None = None
    min_gap_mm: NonNegative | None = None
    mu_per_deg: tuple[NonNegative, Positive] | None = None
    max_control_points: Annotated[Count, Field(ge=2)] | None = None
    max_mu: Positive | None = None
    gantry_accel_deg_s2: Positive | None = None
    arcs: Annotated[tuple[CollimatedArc, ...], Field(min_length=1, max_length=MOST_ARCS)] | None = (
        None
    )
    arc_change_s: NonNegative | None = None
    leaf_span_mm: Positive | None = None
    dosimetric_leaf_gap_mm: Annotated[NonNegative, Field(le=5)] | None = None
    end: Literal["any", "last"] | None = None
    max_edge_per_mm: Positive | None = None
    name: Annotated[str, AfterValidator(_fit_for_dicom)] | None = None

    @model_validator(mode="before")
    @classmethod
    def _with_preset(cls, data: Any) -> Any:
        if not isinstance(data, dict):
            return data
        given = {key: value for key, value in data.items() if value is not None}
        preset = PRESETS.get(str(given.get("preset")).strip())
        defaults = dict(preset.keys) if preset else {}
        if "leaf_step" in given:
            defaults.pop("leaf_speed_mm_s", None)
        if str((defaults | given).get("motion")).strip() == "continuous":
            return {"gantry": "forward", "dose_rate": "variable"} | defaults | given
        return {k: v for k, v in defaults.items() if k not in CONTINUOUS_KEYS} | given

    @model_validator(mode="after")
    def _is_complete(self) -> Self:
        if self.leaf_step is not None and self.leaf_speed_mm_s is not None:
            raise ValueError("give leaf_step or leaf_speed_mm_s, not both")
        for key in ("leaf_speed_mm_s", "dose_rate_mu_min"):
            if getattr(self, key) is not None and self.gantry_speed_deg_s is None:
                raise ValueError(f"{key} needs gantry_speed_deg_s, which sets a step's duration")
        if self.arcs and self.arc != Arc():
            raise ValueError("give start_deg, direction and arc_deg in each of the arcs instead")
        for key in () if self.continuous else CONTINUOUS_KEYS:
            if getattr(self, key):
                raise ValueError(f"{key} needs motion: continuous")
        if self.end == "last" and not (self.continuous and self.start == "first"):
            raise ValueError("end: last needs motion: continuous, and start: first")
        if self.continuous:
            self._check_continuous()
        return self

    def _check_continuous(self) -> None:
        if self.gantry_speed_deg_s is None or not (self.leaf_speed_mm_s or self.leaf_step):
            raise ValueError("motion: continuous needs gantry_speed_deg_s and leaf_speed_mm_s")
        for key in () if self.dose_rate_mu_min else ("mu_per_deg", "max_mu"):
            if getattr(self, key):
                raise ValueError(f"{key} needs dose_rate_mu_min")
        if self.mu_per_deg and self.mu_per_deg[0] > self.mu_per_deg[1]:
            raise ValueError("mu_per_deg is [least, most]")
        stated = self.arcs or (self.start_deg is not None and self.direction and self.arc_deg)
        for arc in self.computed_arcs if stated else ():
            check_clear(arc)

    @property
    def continuous(self) -> bool:
        return self.motion == "continuous"

    @property
    def shines_when_shut(self) -> bool:
        """Whether some beam passes a pair of leaves that is as shut as it can be."""
        return bool(self.transmission or self.min_gap_mm or self.dosimetric_leaf_gap_mm)

    def under(self, traits: Traits) -> "Machine":
        """Return the machine with the defaults that depend on how the dose is computed.

        Args:
            traits: Those of the case's dose.
        """
        unset = self.continuous and self.dosimetric_leaf_gap_mm is None
        if not (traits.has_beam_model and self.preset and unset):
            return self
        gap_mm = PRESETS[self.preset].dosimetric_leaf_gap_mm
        return self.model_copy(update={"dosimetric_leaf_gap_mm": gap_mm})

    @property
    def has_x_jaws(self) -> bool:
        return bool(self.continuous and self.preset and PRESETS[self.preset].has_x_jaws)

    @property
    def computed_arcs(self) -> list[CollimatedArc]:
        """With every key set. By default an arc turns back from where the one before it ended."""
        if not (self.arcs or self.continuous):
            start = 180 if self.start_deg is None else self.start_deg
            whole = CollimatedArc(
                start_deg=start, direction=self.direction, arc_deg=self.arc_deg or 360
            )
            return [whole.completed("clockwise")]
        arcs: list[CollimatedArc] = []
        for arc in self.arcs or [CollimatedArc(**self.arc.model_dump())]:
            arcs.append(
                arc.completed("counterclockwise" if arcs and arcs[-1].sense > 0 else "clockwise")
            )
        return arcs

    @property
    def physical(self) -> "Machine":
        """The limits that set the dose of a step, without the rules of motion."""
        keys = {"gantry_speed_deg_s", "leaf_speed_mm_s", "dose_rate_mu_min", "fractions"}
        return Machine(**self.model_dump(include=keys))

    @property
    def arc(self) -> Arc:
        return Arc(start_deg=self.start_deg, direction=self.direction, arc_deg=self.arc_deg)


class Step(Section):
    """What the machine can do in one time step of one case."""

    leaf_step: Count
    seconds: Positive | None = None
    monitor_units: Positive | None = None
    dose_scale: Positive = 1.0
    """Multiplies the case's matrix to give the dose of one step, over all fractions."""

    def count_in(self, seconds: float) -> int:
        """Return how many whole steps fit in a time.

        Args:
            seconds: That time.

        Raises:
            InputError: If none does, or steps have no seconds.
        """
        if self.seconds is None:
            raise InputError("time_seconds needs a physical machine: machine.gantry_speed_deg_s")
        count = math.floor(seconds / self.seconds + ROUNDING)
        if count < 1:
            raise InputError(f"{seconds:g} s is less than one time step ({self.seconds:.3g} s)")
        return count


def angle_gaps(gantry_deg: ArrayLike, arc_index: ArrayLike | None = None) -> np.ndarray:
    """Return how far the gantry turns between neighbours on one arc, the short way round.

    Args:
        gantry_deg: The gantry's angles.
        arc_index: The number of each angle's arc, if there are several.
    """
    gaps = np.abs((np.diff(gantry_deg) + 180) % 360 - 180)
    return gaps if arc_index is None else gaps[np.diff(arc_index) == 0]


def round_to_grid(
    machine: Machine,
    gantry_deg: ArrayLike,
    beamlet_width_mm: float,
    dose_unit: str,
    arc_index: ArrayLike | None = None,
) -> Step:
    """Round every limit towards a slower machine, so that each plan can be delivered.

    Args:
        machine: The machine's limits.
        gantry_deg: The gantry's angles.
        beamlet_width_mm: A beamlet's size along the leaves' travel.
        dose_unit: Either `per_step` or `Gy/MU`.
        arc_index: The number of each angle's arc, if there are several.

    Returns:
        What the machine can do in one step.

    Raises:
        InputError: If the dose is in Gy/MU, and the machine has no physical limits.
    """
    leaf_step, seconds, units = machine.leaf_step or 1, None, None
    if machine.gantry_speed_deg_s is not None:
        seconds = (
            float(max(angle_gaps(gantry_deg, arc_index), default=1.0)) / machine.gantry_speed_deg_s
        )
        if machine.leaf_speed_mm_s is not None:
            beamlet_s = beamlet_width_mm / machine.leaf_speed_mm_s
            seconds = max(seconds, beamlet_s)
            leaf_step = math.floor(seconds / beamlet_s + ROUNDING)
        if machine.dose_rate_mu_min is not None:
            units = machine.dose_rate_mu_min / 60 * seconds
    scale = 1.0
    if dose_unit == "Gy/MU":
        if units is None:
            raise InputError(
                "the case's dose is in Gy/MU, so machine needs gantry_speed_deg_s and "
                "dose_rate_mu_min"
            )
        scale = units * machine.fractions
    return Step(leaf_step=leaf_step, seconds=seconds, monitor_units=units, dose_scale=scale)
