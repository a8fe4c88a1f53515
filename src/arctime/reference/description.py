"""`arctime inspect RTPLAN.dcm`."""

import textwrap
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np
from tabulate import tabulate

from arctime.beam import Beam
from arctime.delivery import complexity
from arctime.errors import counted
from arctime.reference.beams import ENHANCED
from arctime.reference.machines import machine_of, study_keys
from arctime.reference.plan import ClinicPlan
from arctime.reference.timing import Speeds, move_seconds, seconds_set_by
from arctime.study.presets import HALCYON, HALCYON_SPEEDS, PRESETS

USUAL_PRESET = "millennium-120"
HEADERS = (
    "beam,kind,energy,gantry,collimator,couch,points,MU,MU/min,seconds,set by,MCS,"
    "leaf travel (mm),under 10 mm"
)
MOTIONS = {"gantry_speed_deg_s": "gantry", "leaf_speed_mm_s": "leaf"}


def _speeds(
    plan: ClinicPlan, preset: str | None, given: Mapping[str, float]
) -> tuple[Speeds, list[str]]:
    """With what was guessed about the gantry and the leaves."""
    likely, warnings = machine_of(plan), []
    name = preset or likely or USUAL_PRESET
    keys = {**(HALCYON_SPEEDS if name == HALCYON else PRESETS[name].keys), **given}
    guessed = " or ".join(word for key, word in MOTIONS.items() if key not in given)
    if guessed and preset is None:
        reason = "whose leaves it has" if likely else "since no preset has its leaves"
        warnings.append(
            f"an RTPLAN states no {guessed} speed, so a guess is used: that of the {name}, "
            f"{reason}; --preset, --gantry-speed and --leaf-speed choose others"
        )
    elif guessed and preset != likely:
        warnings.append(f"the plan's leaves are not the {preset}'s, whose speeds are used")
    speeds = Speeds(keys["gantry_speed_deg_s"], keys["dose_rate_mu_min"], keys["leaf_speed_mm_s"])
    return speeds, warnings


def _at_their_rates(
    beams: Sequence[Beam], machine_rate: float, limits: bool, replaces: bool
) -> tuple[list[Beam], list[str]]:
    """Each with the dose rate that it is timed at. The machine's stands in for a missing one, and
    perhaps `limits` the beam's own or `replaces` it."""
    timed, warnings = [], []
    for beam in beams:
        stated = beam.dose_rate_mu_min
        rate = (
            machine_rate
            if replaces or not stated
            else min(stated, machine_rate if limits else np.inf)
        )
        if stated and stated != rate:
            warnings.append(f"{beam.name} asks for {stated:g} MU/min, and is timed at {rate:g}")
        elif not stated and not replaces:
            higher = (
                "; an unflattened beam's is often far higher" if beam.fluence_mode == "FFF" else ""
            )
            warnings.append(
                f"{beam.name} states no dose rate, so {rate:g} MU/min is a guess{higher}. "
                "--dose-rate gives another"
            )
        timed.append(replace(beam, dose_rate_mu_min=rate))
    return timed, warnings


def _energy_text(beam: Beam) -> str:
    energy = f"{beam.energy_mv:g} MV" if beam.energy_mv else "not stated"
    return f"{energy} {beam.fluence_mode}".strip()


def _kind(beam: Beam) -> str:
    if np.ptp(beam.gantry_deg):
        return "arc"
    aperture = beam.aperture()
    moves = np.diff(np.hstack([aperture.left_mm, aperture.right_mm]), axis=0).any(axis=1)
    if (moves & (np.diff(beam.meterset) > 0)).any():
        return "sliding window"
    return "step and shoot" if moves.any() else "static"


def _gantry_text(beam: Beam) -> str:
    stops = (
        f" {'CW' if sweep.sense > 0 else 'CC'} {round(sweep.gantry_deg[-1], 3) % 360:g}"
        for sweep in beam.sweeps()
        if sweep.sense
    )
    return f"{beam.gantry_deg[0]:g}{''.join(stops)}"


def _beam_line(beam: Beam, speeds: Speeds) -> list[str]:
    seconds = seconds_set_by([beam], speeds)
    return [
        beam.name.removeprefix("beam "),
        _kind(beam),
        _energy_text(beam),
        _gantry_text(beam),
        f"{beam.collimator_deg:g}",
        f"{beam.couch_deg % 360:g}",
        str(len(beam.meterset)),
        f"{beam.monitor_units:.1f}",
        f"{beam.dose_rate_mu_min:g}",
        f"{sum(seconds.values()):.1f}",
        next(iter(seconds)),
        f"{complexity.modulation_complexity(beam):.3f}",
        f"{complexity.leaf_travel_mm(beam):.0f}",
        f"{complexity.small_aperture_share(beam):.1%}",
    ]


def _describe_group(plan: ClinicPlan, preset: str | None, given: Mapping[str, float]) -> str:
    speeds, warnings = _speeds(plan, preset, given)
    choices = preset is not None, "dose_rate_mu_min" in given
    beams, of_rates = _at_their_rates(plan.beams, speeds.dose_rate_mu_min, *choices)
    speeds = replace(speeds, dose_rate_mu_min=max(beam.dose_rate_mu_min or 0 for beam in beams))
    warnings += [*of_rates, *(f"no dose can be computed: {text}" for text in plan.unmodelled)]
    warnings += [
        f"no bound covers it, and its dose needs beams.engine: convolution: {text}"
        for text in plan.off_plane
    ]
    if any(ENHANCED in beam.unmodelled for beam in beams):
        warnings.append("the time and the complexity leave out the leaves that were not read")
    title = "plan" if plan.n_groups == 1 else f"fraction group {plan.group}"
    seconds = seconds_set_by(beams, speeds)
    moves = [move_seconds(early, late, speeds) for early, late in pairwise(beams)]
    score = complexity.by_monitor_units(complexity.modulation_complexity, beams)
    small = complexity.by_monitor_units(complexity.small_aperture_share, beams)
    lines = [
        f"{title}: {counted(len(beams), 'treatment beam')}"
        + (f", {counted(plan.fractions, 'fraction')}" if plan.fractions else ""),
        f"machine: gantry {speeds.gantry_deg_s:g} deg/s, leaves {speeds.leaf_mm_s:g} mm/s, "
        f"{speeds.dose_rate_mu_min:g} MU/min",
        tabulate([_beam_line(b, speeds) for b in beams], HEADERS.split(","), disable_numparse=True),
        f"total MU: {plan.monitor_units:.2f}",
        f"least delivery time: {sum(seconds.values()):.2f} s",
        "set by: " + ", ".join(f"{limit} for {s:.1f} s" for limit, s in seconds.items() if s),
    ]
    if moves:
        each = ", ".join(f"{move:.1f}" for move in moves)
        lines.append(f"moves between beams, not counted above: {sum(moves):.1f} s ({each})")
    lines += [
        f"modulation complexity score (MCS): {score:.3f}",
        f"edge ratio: {complexity.edge_ratio(beams):.3f} /mm",
        f"leaf travel: {sum(map(complexity.leaf_travel_mm, beams)):.0f} mm a leaf",
        f"small-aperture share (under 10 mm): {small:.1%}",
    ]
    if keys := study_keys(plan, plan.isocenter_mm):
        lines += [
            "To give a case this plan's arcs and machine:",
            textwrap.indent(keys[:-1], "    "),
        ]
    return "\n".join([*lines, *(f"warning: {text}" for text in (*plan.warnings, *warnings))])


def describe_plan(groups: list[ClinicPlan], preset: str | None, speeds: Mapping[str, float]) -> str:
    """Return each fraction group's beams, time and complexity as text.

    Args:
        groups: The fraction groups.
        preset: The name of the machine's preset, if it has one.
        speeds: Those of a machine's keys that replace the preset's.
    """
    return "\n\n".join(_describe_group(group, preset, speeds) for group in groups)
