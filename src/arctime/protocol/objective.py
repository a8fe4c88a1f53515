"""One convex objective for a protocol. docs/protocols.md gives the reasons.

A goal costs only while it is missed, or met by less than a margin. Weights are for each Gy.
"""

from collections.abc import Collection, Iterator, Mapping
from typing import Any

import numpy as np

from arctime.nomenclature.dose_goals import DoseGoal
from arctime.patient.names import EVERY_VOXEL, plain
from arctime.study.case_goals import CaseGoals, Goals
from arctime.study.goals import Constraint, Objective, OrderedGoal
from arctime.study.scorecard import RankedGoal
from arctime.study.structures import Derived

Weighted = tuple[dict[str, Any], float]
NEAR, FAR, RIM = "near the targets", "far from the targets", "rim of "


class Weights:
    """For each Gy of the objective's charges."""

    step: float = 2.5
    """The last priority weighs 1, and each earlier one so many times more. The objective then
    usually keeps the order by itself."""
    widest: float = 60.0
    """The first weighs no more than this, since steeper charges slow the solver."""
    coverage: float = 1.0
    """For a target's mean below its prescription, which its goals alone would allow."""
    homogeneity: float = 0.5
    """For dose in a target above what is free. It is lighter than any goal."""
    hot_spot: float = 0.5
    """For the hottest dose anywhere, which a protocol often leaves unsaid."""
    conformity: float = 1.0
    """For high dose far from the targets, where no organ may be drawn."""
    body: float = 0.6
    """For the body's mean, which keeps dose out of all undrawn tissue."""
    organ: float = 0.04
    """For each organ's mean, so that sparing goes on once its goals are met."""


class Levels:
    """As shares of a prescription."""

    mean_margin: float = 0.01
    """A plan on a lattice tries to pass a goal on a mean by this, so that the recheck passes
    too."""
    hot_margin: float = 0.025
    """The same for an upper goal on a part of a structure, which the recheck moves more."""
    cold_margins: tuple[tuple[float, float], tuple[float, float]] = (0.01, 0.05), (0.03, 0.02)
    """Two shares that a lower goal may exempt, and their margins. The coldest voxels lie on an
    edge, where the recheck moves most."""
    rim_mm: float = 2.0
    """The dose just outside a target decides that of its edge on the recheck. So a target on a
    lattice gets a rim of this width."""
    rim_goals: float = 0.03
    """Only a goal that exempts under this share gets a rim, since its voxels all lie on the
    edge."""
    rim_margins: float = 1.5
    """The rim is held to the goal less so many margins, which allows for the dose's fall."""
    rim_share: float = 0.1
    """The rim is charged as a goal that exempts this share, since part of it is hard to reach."""
    edge_dose: float = 1.25
    """Coverage has the margin of the highest prescription, or of so many times its own."""
    homogeneous: float = 1.05
    """A target's dose is free up to this, as clinics accept."""
    above_coverage: float = 0.04
    """It is also free up to this above what covers it, since no dose is flatter than that."""
    hot_spot: float = 1.1
    """Dose anywhere is free up to this, which is a usual limit on a hot spot."""
    far: float = 0.75
    """Far from the targets the dose should have fallen to this share of the lowest prescription."""
    fall_off_mm: float = 10.0
    """That is from this distance on, which is about a penumbra and a half."""
    least_share: float = 0.002
    """A goal that exempts less of its structure is charged as if it exempted this, which keeps the
    charge finite."""
    most_cc_as_maximum: float = 0.2
    """An upper goal that exempts no more than this volume is charged as a maximum, since that is
    only a few voxels."""


class Ramps:
    """On points with volumes a goal's charge sets in gradually, shortly before its level.

    A charge that sets in at once leaves many points at just that dose, and the recheck then finds
    half of them beyond it.
    """

    leads: tuple[tuple[float, float], tuple[float, float]] = (0.01, 0.05), (0.02, 0.006)
    """Two shares that a goal may exempt, and how far before its level the charge then begins, as a
    share of a prescription. The fewer points decide a goal, the more the recheck moves it."""
    width: float = 1.5
    """The charge has its full slope after so many leads."""
    slope: float = 0.4
    """That slope, as a share of a sudden charge's, which has no lead to help it."""
    mean_margin: float = 0.003
    """A mean has no ramp, and is aimed this share of a prescription within its goal."""
    least_cc: float = 0.02
    """A maximum or a minimum is planned for as if it exempted this volume."""
    extreme_leads: float = 2.5
    """Its lead is so many times the usual one, since the recheck's one worst point decides it."""
    hot_spot_cc: float = 2.5
    """The body's hot spot is charged as a goal that exempts this volume."""


class Margins:
    """By how much a plan that is made to meet a goal tries to pass it, so that the recheck passes
    too. They are shares of a prescription, for adaptive points. A lattice has those of `Levels`."""

    part: float = 0.007
    """For a goal on a part of a structure."""
    extreme: float = 0.01
    """For a maximum or a minimum, or a goal that exempts no more than a hot spot's volume, and for
    coverage that exempts next to nothing."""


def prescribed(goals: CaseGoals) -> dict[str, float]:
    """Return each target's dose.

    One with no prescription has the highest that a goal asks for it.

    Args:
        goals: A case's goals.
    """
    asked = [(one.goal.level, one.structure) for one in goals.protocol if one.goal.sign < 0]
    asked += [
        (goal.level, one.structure)
        for one in goals.constraints
        for goal in one.goals
        if goal.sign < 0
    ]
    return {name: level for level, name in sorted(asked) if level} | goals.prescription


def _above(target: str) -> str:
    return f"above {target}"


def _alone(target: str) -> str:
    return f"{target} alone"


def _rim(target: str) -> str:
    return RIM + target


def _has_rim(goal: DoseGoal) -> bool:
    """A goal in cc is taken to exempt little."""
    whole_cc = 1000
    return goal.sign < 0 and goal.kind != "mean" and _share(goal, whole_cc) < Levels.rim_goals


def _share(goal: DoseGoal, volume_cc: float) -> float:
    return goal.exempt(10**6, volume_cc / 10**6) / 10**6


def helper_structures(goals: CaseGoals, with_rims: bool = True) -> dict[str, Derived]:
    """Return recipes for each target without those of more dose and their surroundings, its rim,
    and the rest.

    Args:
        goals: A case's goals.
        with_rims: Whether the targets need rims, as they do on a lattice.
    """
    doses, recipes = prescribed(goals), {}
    for name, dose in doses.items():
        if higher := tuple(other for other in doses if doses[other] > dose):
            recipes[_above(name)] = Derived(of=higher, grow_mm=Levels.fall_off_mm / 2)
            recipes[_alone(name)] = Derived(of=(name,), minus=(_above(name),))
    for one in goals.protocol:
        if with_rims and one.structure in doses and _has_rim(one.goal):
            itself = (one.structure,)
            recipes[_rim(one.structure)] = Derived(of=itself, grow_mm=Levels.rim_mm, minus=itself)
    recipes[NEAR] = Derived(of=tuple(doses), grow_mm=Levels.fall_off_mm)
    return recipes | {FAR: Derived(of=(EVERY_VOXEL,), minus=(NEAR,))}


def helpers_among(structures: Collection[str]) -> set[str]:
    """Return the structures of a case that only serve a protocol's objective.

    Args:
        structures: The names of all its structures.
    """
    made = {one for name in structures for one in (_above(name), _alone(name), _rim(name))}
    return {NEAR, FAR, *made} & {*structures} if NEAR in structures else set()


def _term(structure: str, metric: str, weight: float, level: float | None = None) -> Weighted:
    rounded = None if level is None else max(float(f"{level:.4g}"), 0)
    return {"structure": structure, "metric": metric, "level": rounded}, float(f"{weight:.2g}")


def _ramp(name: str, sign: int, level: float, share: float, weight: float, dose: float) -> Weighted:
    lead = dose * float(np.interp(share, *Ramps.leads))
    metric = "soft_above" if sign > 0 else "soft_below"
    keys, rounded = _term(name, metric, Ramps.slope * weight / share, level - sign * lead)
    return keys | {"width": float(f"{max(Ramps.width * lead, 0.01):.2g}")}, rounded


def _for_goal(
    one: RankedGoal, weight: float, dose: float, highest: float, volume_cc: float, is_adaptive: bool
) -> Weighted:
    """Charged on the share that a goal exempts, the weight lets only the dearest voxels pass."""
    goal, name = one.goal, one.structure
    if goal.kind == "mean":
        margin = Ramps.mean_margin if is_adaptive else Levels.mean_margin
        level = goal.level - goal.sign * margin * dose
        return _term(name, "mean_over" if goal.sign > 0 else "mean_under", weight, level)
    share = _share(goal, volume_cc)
    scale = min(highest, Levels.edge_dose * dose) if goal.sign < 0 else min(dose, 2 * goal.level)
    if is_adaptive and not share:
        share, scale = min(Ramps.least_cc / volume_cc, 1), Ramps.extreme_leads * scale
    if is_adaptive:
        return _ramp(name, goal.sign, goal.level, share, weight, scale)
    if goal.sign < 0:
        level = goal.level + float(np.interp(share, *Levels.cold_margins)) * scale
        return _term(name, "mean_below", weight / max(share, Levels.least_share), level)
    level = goal.level - Levels.hot_margin * scale
    if share * volume_cc <= Levels.most_cc_as_maximum:
        return _term(name, "max_over", weight, level)
    return _term(name, "mean_above", weight / max(share, Levels.least_share), level)


def _margin(goal: DoseGoal, dose: float, volume_cc: float, is_adaptive: bool) -> float:
    if goal.kind == "mean":
        return (Ramps.mean_margin if is_adaptive else Levels.mean_margin) * dose
    share, scale = _share(goal, volume_cc), dose if goal.sign < 0 else min(dose, 2 * goal.level)
    if is_adaptive:
        is_extreme = share * volume_cc <= Levels.most_cc_as_maximum or _has_rim(goal)
        return scale * (Margins.extreme if is_extreme else Margins.part)
    cold_margin = float(np.interp(share, *Levels.cold_margins))
    return scale * (Levels.hot_margin if goal.sign > 0 else cold_margin)


def _ordered(
    goals: CaseGoals, volumes_cc: Mapping[str, float], is_adaptive: bool
) -> Iterator[OrderedGoal]:
    doses = prescribed(goals)
    for one in goals.protocol:
        dose = doses.get(one.structure, max(doses.values()))
        volume = volumes_cc.get(one.structure) or max(volumes_cc.values())
        if one.rank:
            yield OrderedGoal(
                structure=one.structure,
                goal=one.goal,
                variation=one.variation,
                priority=one.rank,
                margin=float(f"{_margin(one.goal, dose, volume, is_adaptive):.2g}"),
            )


def _weighted(
    goals: CaseGoals, volumes_cc: Mapping[str, float], is_adaptive: bool
) -> Iterator[Weighted]:
    doses = prescribed(goals)
    highest = max(doses.values())
    ranks = sorted({one.rank for one in goals.protocol if one.rank}, reverse=True)
    step = min(Weights.step, Weights.widest ** (1 / max(len(ranks) - 1, 1)))
    first = step ** max(len(ranks) - 1, 0)
    covered: dict[str, float] = {}
    for one in goals.protocol:
        weight = step ** ranks.index(one.rank) if one.rank else first
        volume = volumes_cc.get(one.structure) or max(volumes_cc.values())
        term = _for_goal(
            one, weight, doses.get(one.structure, highest), highest, volume, is_adaptive
        )
        yield term
        if one.goal.sign < 0:
            covered[one.structure] = max(covered.get(one.structure, 0), term[0]["level"])
        if _has_rim(one.goal) and (rim := _rim(one.structure)) in volumes_cc:
            less = Levels.rim_margins * (term[0]["level"] - one.goal.level)
            yield _term(rim, "mean_below", weight / Levels.rim_share, one.goal.level - less)
    for name, dose in doses.items():
        # With no goal of its own, a prescription counts as the first priority, for 95%.
        if name in covered:
            yield _term(name, "mean_under", Weights.coverage, dose)
        else:
            yield _term(name, "mean_below", 20 * first, dose)
        if (apart := name if dose == highest else _alone(name)) in volumes_cc:
            free = max(
                Levels.homogeneous * dose, covered.get(name, 0) + Levels.above_coverage * dose
            )
            yield _term(apart, "mean_above", Weights.homogeneity, free)
    asked = [
        one.goal.level
        for one in goals.protocol
        if one.structure in doses and one.goal.kind != "mean"
    ]
    hottest = max([Levels.hot_spot * highest, *asked])
    if is_adaptive:
        share = min(Ramps.hot_spot_cc / max(volumes_cc.values()), 1)
        yield _ramp(EVERY_VOXEL, 1, hottest, share, Weights.hot_spot, highest)
    else:
        yield _term(EVERY_VOXEL, "max_over", Weights.hot_spot, hottest)
    if FAR in volumes_cc:
        yield _term(FAR, "mean_above", Weights.conformity, Levels.far * min(doses.values()))
    yield _term(EVERY_VOXEL, "mean", Weights.body)
    for name in dict.fromkeys(
        one.structure for one in goals.protocol if one.structure not in doses
    ):
        yield _term(name, "mean", Weights.organ)


def with_helpers(goals: Goals, known: Collection[str], with_rims: bool = True) -> Goals:
    """Return goals with the structures that their objective needs.

    One that has a helper's name already stands for it.

    Args:
        goals: A case's goals.
        known: The names of the source's usable structures.
        with_rims: Whether the targets need rims, as they do on a lattice.
    """
    if not goals.derives_objective:
        return goals
    taken = set(map(plain, [*known, *goals.structures]))
    helpers = {
        name: one
        for name, one in helper_structures(goals, with_rims).items()
        if plain(name) not in taken
    }
    return goals.model_copy(update={"structures": goals.structures | helpers})


def with_objective(
    goals: Goals, volumes_cc: Mapping[str, float], is_adaptive: bool = False
) -> Goals:
    """Return goals with the hard ones among the constraints, and an objective and an order for
    the others.

    Objectives that the study gives are kept.

    Args:
        goals: A case's goals.
        volumes_cc: Each structure's volume.
        is_adaptive: Whether the case has points with volumes.
    """
    hard = (
        Constraint(structure=one.structure, goal=one.goal) for one in goals.protocol if not one.rank
    )
    update: dict[str, Any] = {"constraints": (*goals.constraints, *hard)}
    if goals.derives_objective:
        keys, weights = zip(*_weighted(goals, volumes_cc, is_adaptive), strict=True)
        update |= {"objectives": tuple(Objective(**one) for one in keys), "weights": (weights,)}
        update["order"] = tuple(_ordered(goals, volumes_cc, is_adaptive))
    return goals.model_copy(update=update)
