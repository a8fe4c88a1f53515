"""Whether a study's bound covers a plan. If so, the study's machine can deliver it."""

from dataclasses import replace

import numpy as np

from arctime.beam import Beam, Leaves, X, Y
from arctime.case.case import Case
from arctime.case.route import Passage, change_seconds, leaf_edges_mm, route_of
from arctime.dose.convolution.operator import beam_of
from arctime.errors import ArctimeError
from arctime.reference.machines import SAME_MM, leaves_can_shape
from arctime.reference.placing import SAME_DEG, along, arcs_holding, shares_isocenter
from arctime.reference.plan import ClinicPlan
from arctime.reference.timing import Speeds, seconds_by_limit
from arctime.result import ContinuousPlan
from arctime.study.machine import Machine
from arctime.verifier.control_points import along_arcs
from arctime.verifier.faults import refuse_first


class NotCovered(ArctimeError):
    """The bound says nothing of the plan, for this reason."""


def with_times(case: Case, machine: Machine, **points: np.ndarray) -> ContinuousPlan:
    """Return control points with the least times in which a machine reaches them.

    Args:
        case: The case, with its influence and structures.
        machine: The machine's limits.
        **points: The fields of a continuous plan, bar the seconds.
    """
    route, arc = route_of(case, machine), points["arc"]
    refuse_first(~np.isin(arc, range(len(route))), "control point {}: the machine has no such arc")
    places = along_arcs(route, arc, points["gantry_deg"])
    leaves = Leaves(np.empty(0), points["left_mm"], points["right_mm"])
    beam = Beam("", places, points["meterset"], 0, (leaves,), np.empty(0))
    seconds = np.where(
        np.diff(arc) == 0,
        seconds_by_limit(beam, Speeds.of(machine)).max(axis=0),
        change_seconds(machine, route, arc.astype(int), places),
    )
    return ContinuousPlan(seconds=np.append(0, seconds.cumsum()), **points)


def _leaves_on_machine(case: Case, machine: Machine, sweep: Beam) -> np.ndarray:
    """(banks, control points, leaf pairs). Our machines' jaws stand at the edge of the computed
    beamlets, so leaves do the work of the plan's jaws, where those are widest."""
    edges, gap = leaf_edges_mm(case.row_edges_mm, machine), machine.min_gap_mm or 0
    if not leaves_can_shape(edges, sweep):
        raise NotCovered(f"{sweep.name} has other leaves than the study's machine")
    (low, high), extent = case.column_edges_mm[[0, -1]], sweep.extent_mm()
    field = np.array([[low, high], case.row_edges_mm[[0, -1]]])
    if ((extent - field) * [-1, 1] > SAME_MM).any():
        raise NotCovered(f"{sweep.name} opens beyond the study's beamlets")
    widest = np.c_[sweep.jaws_mm[..., 0].min(axis=0), sweep.jaws_mm[..., 1].max(axis=0)]
    fixed = replace(sweep, jaws_mm=np.broadcast_to(widest, sweep.jaws_mm.shape))
    aperture = fixed.aperture()
    pair = aperture.pair_at((edges[1:] + edges[:-1]) / 2)
    in_view = (edges[1:] > extent[Y, 0] + SAME_MM) & (edges[:-1] < extent[Y, 1] - SAME_MM)
    used = in_view & fixed.open_pairs(aperture)[:, pair].any(axis=0)
    parked = np.zeros(len(pair), bool) if not machine.interdigitation else ~used
    left, right = (
        np.where(parked, extent[X].mean(), bank[:, pair])
        for bank in (aperture.left_mm, aperture.right_mm)
    )
    left = left.clip(low, high - gap)
    return np.array([left, np.where(used, right, left).clip(left + gap, high)])


def _gantry_on_arc(passage: Passage, sweep: Beam) -> np.ndarray:
    """A whole turn stops just short, since its end could not be told from its start."""
    places = np.asarray(along(passage, sweep)).clip(0, min(passage.length_deg, 360 - SAME_DEG))
    return passage.gantry_deg(places).round(9) % 360


def on_machine(case: Case, machine: Machine, plan: ClinicPlan) -> ContinuousPlan:
    """Return the plan as the study's machine would be given it.

    The verifier must still accept it.

    Args:
        case: The case, with its influence and structures.
        machine: The machine's limits.
        plan: The clinic's plan.

    Raises:
        NotCovered: If the study's bound does not cover it. The message says why.
    """
    if not machine.continuous:
        raise NotCovered("the study's motion is stepped")
    if plan.off_plane:
        raise NotCovered(plan.off_plane[0])
    if (beam := beam_of(case.influence)) and any(
        one.flattened != beam.flattened for one in plan.beams
    ):
        raise NotCovered("of its beam and the study's, only one is flattened")
    if not shares_isocenter(case, plan):
        raise NotCovered("its isocentre is not the study's")
    if plan.fractions != machine.fractions:
        raise NotCovered(f"it has {plan.fractions} fractions, and the study {machine.fractions}")
    arcs, gantry, leaves, given = [], [], [], []
    for sweep, arc in zip(plan.sweeps, arcs_holding(case, machine, plan), strict=True):
        if arc is None:
            raise NotCovered(
                f"no arc of the study holds {sweep.name}, with its gantry angles and its "
                f"collimator at {sweep.collimator_deg:g} degrees"
            )
        arcs.append(np.full(len(sweep.meterset), arc[0]))
        gantry.append(_gantry_on_arc(arc[1], sweep))
        leaves.append(_leaves_on_machine(case, machine, sweep))
        given.append(np.diff(sweep.meterset, prepend=sweep.meterset[0]))
    left, right = np.concatenate(leaves, axis=1)
    return with_times(
        case,
        machine,
        arc=np.concatenate(arcs),
        gantry_deg=np.concatenate(gantry),
        meterset=np.concatenate(given).cumsum(),
        left_mm=left,
        right_mm=right,
    )
