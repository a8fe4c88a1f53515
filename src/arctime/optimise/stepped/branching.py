"""Branching on dwell, to prove more than the certificate does. For one leaf row.

Every plan lies in one of the branches, so the least of their bounds holds for all plans.

Land and Doig, "An automatic method of solving discrete programming problems", Econometrica 28
(1960) 497.
"""

import heapq
from itertools import count

import numpy as np

from arctime.optimise.linear.relaxations import Arc
from arctime.optimise.stepped.arc_prover import ArcProver
from arctime.optimise.stepped.column_generation import Branch, generate_columns


def branch_on_dwell(prover: ArcProver, cutoff: float, share: float) -> float:
    """Return the least bound over the arcs and their branches, once `share` of the budget is gone.

    The lowest node is split on how many steps are spent up to some angle, which is a whole number
    in every plan and a fraction in the relaxation.

    Args:
        prover: The arcs' bounds.
        cutoff: The objective of the best plan.
        share: The share of the budget by which to end.
    """
    order = count()
    nodes: list[tuple[float, int, Arc, tuple[Branch, ...], np.ndarray | None]] = [
        (float(prover.bounds[first, last]), next(order), (first, last), (), None)
        for first, last in np.argwhere(prover.bounds < cutoff).tolist()
    ]
    heapq.heapify(nodes)
    while nodes and nodes[0][0] < cutoff and prover.budget.left(share) > 0:
        bound, _, arc, branches, start = heapq.heappop(nodes)
        if start is None:
            start = prover.nearest(arc).multipliers
        mixture = generate_columns(prover.goals, arc, start, prover.budget, cutoff, branches)
        bound = max(bound, mixture.bound * (1 - 1e-9))
        steps = mixture.dwell.cumsum()
        fraction = np.abs(steps - np.rint(steps))
        if bound >= cutoff:
            continue
        if fraction.max() < 1e-3:
            # This node cannot be split, so there is no use in raising others past it.
            cutoff = bound
            continue
        angle = int(fraction.argmax())
        for branch in Branch(angle, 1, int(steps[angle])), Branch(angle, -1, int(steps[angle]) + 1):
            heapq.heappush(
                nodes, (bound, next(order), arc, (*branches, branch), mixture.multipliers)
            )
    return min(nodes[0][0], cutoff) if nodes else cutoff
