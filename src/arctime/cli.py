"""The command line. Each command imports what it needs, so `verify` loads no optimiser."""

import argparse
import math
import os
import sys
from collections.abc import Sequence
from contextlib import suppress
from importlib import metadata
from pathlib import Path

import arctime
from arctime.errors import ArctimeError, InputError, VerificationError, counted, naming
from arctime.files import begins_as_dicom, write_text
from arctime.study.presets import HALCYON, PRESETS

SOURCE_CHOICES = {
    "body": "the structure that is the body",
    "structure_set": "the RTSTRUCT, by label or file name",
    "series": "the CT, by series number or UID",
}
SPEED_OPTIONS = {
    "gantry_speed_deg_s": "--gantry-speed",
    "leaf_speed_mm_s": "--leaf-speed",
    "dose_rate_mu_min": "--dose-rate",
}
SOURCES = "a case or matRad file, a DICOM or OpenKBP folder, or a phantom's name"


def _run(args: argparse.Namespace) -> int:
    from arctime.running.launch import launch

    if args.study is None:
        print("No study file given: running the paper's study.", file=sys.stderr)
    return launch(args.study, args.out, args.cores, args.slurm, args.extra)


def _choices(args: argparse.Namespace) -> dict[str, str | None]:
    return {key: getattr(args, key) for key in SOURCE_CHOICES}


def _init(args: argparse.Namespace) -> int:
    import shlex

    from arctime.running.layout import workflow_root
    from arctime.study.json_schema import EDITOR_HINT, FILE_NAME, schema_text

    study = args.folder / "study.yaml"
    if study.exists():
        raise InputError(f"{study} exists already; choose another folder")
    for flag in "protocol", "fractions":
        if getattr(args, flag) and not args.source:
            raise InputError(f"--{flag} needs --from, the patient that it is for")
    if args.source is None:
        text = (workflow_root() / "config" / "quick.yaml").read_text(encoding="utf-8")
    else:
        from arctime.drafting.draft import starter_study
        from arctime.running.inspection import content_of, source_at

        source = source_at(args.source, **_choices(args))
        content = content_of(source, "convolution")
        text, guesses = starter_study(source, content, args.folder, args.protocol, args.fractions)
        for warning in *content.warnings, *guesses:
            print(f"warning: {warning}", file=sys.stderr)
    write_text(args.folder / FILE_NAME, schema_text())
    write_text(study, EDITOR_HINT + text.removeprefix(EDITOR_HINT))
    print(f"Wrote {study}. Run it with: arctime run {shlex.quote(str(study))}")
    return 0


def _verify(args: argparse.Namespace) -> int:
    from arctime.verifier.audit import audit

    case, result = arctime.load_case(args.case), arctime.load_result(args.plan)
    try:
        # A result may have been solved on a part of the case's angles.
        findings = audit(case.along(result.problem.machine.arc), result)
    except VerificationError as error:
        raise VerificationError(f"{args.plan}: REJECTED: {error}") from None
    print(
        "\n".join([f"{args.plan}: {findings.verdict}", *(f"  {line}" for line in findings.lines)])
    )
    return 0


def _is_dicom(path: Path) -> bool:
    if not path.is_file():
        return path.suffix.lower() == ".dcm" and not path.is_dir()
    with path.open("rb") as stream:
        return path.suffix.lower() == ".dcm" or begins_as_dicom(stream.read(132))


def _speed(text: str) -> float:
    with suppress(ValueError):
        if 0 < (value := float(text)) < math.inf:
            return value
    raise argparse.ArgumentTypeError(f"expected a positive number, not {text!r}")


def _count(text: str) -> int:
    if text.isdecimal() and int(text):
        return int(text)
    raise argparse.ArgumentTypeError(f"expected a whole number above 0, not {text!r}")


def _inspect(args: argparse.Namespace) -> int:
    speeds = {key: getattr(args, key) for key in SPEED_OPTIONS if getattr(args, key)}
    if _is_dicom(Path(args.source)):
        if args.picture:
            raise InputError(f"{args.source}: --picture is for a patient or a study")
        from arctime.reference.description import describe_plan
        from arctime.reference.rtplan import read_groups

        with naming(args.source):
            print(describe_plan(read_groups(args.source), args.preset, speeds))
        return 0
    if args.preset or speeds:
        flag = "--preset" if args.preset else SPEED_OPTIONS[next(iter(speeds))]
        raise InputError(f"{args.source}: {flag} is for an RTPLAN file")
    from arctime.running.inspection import describe

    print(describe(args.source, args.picture, **_choices(args)))
    return 0


def _commission(args: argparse.Namespace) -> int:
    from arctime.commission.fitting import fit_beam
    from arctime.commission.reading import read_measurements
    from arctime.commission.report import agreement, comparisons, draw_fit, misfits
    from arctime.dose.convolution.beam_model import save_beam_model

    beam = fit_beam(found := read_measurements(args.folder))
    compared, picture = comparisons(beam, found), args.out.with_name(f"{args.out.stem}-fit.png")
    warnings = (*beam.warnings, *misfits(compared))
    origin = f"arctime commission, from {counted(len(found.curves), 'curve')}"
    save_beam_model(beam.model_copy(update={"warnings": warnings, "origin": origin}), args.out)
    draw_fit(compared, picture)
    print("".join(f"warning: {text}\n" for text in warnings), end="", file=sys.stderr)
    print(agreement(compared))
    kind = "a flattened" if beam.flattened else "an unflattened"
    print(f"Wrote {kind} beam to {args.out}, for beams.model. {picture} shows the fit.")
    return 0


def _plot(args: argparse.Namespace) -> int:
    for path in arctime.plot(
        arctime.load_case(args.case), arctime.load_result(args.plan), args.out
    ):
        print(path)
    return 0


def _export(args: argparse.Namespace) -> int:
    case, result = arctime.load_case(args.case), arctime.load_result(args.plan)
    effect = arctime.export_dicom(case, result, args.out, args.dicom, x_jaws=args.x_jaws)
    machine = result.problem.machine
    if machine.continuous and machine.preset and not machine.leaf_span_mm:
        print(
            f"warning: the plan was made with no limit on the span of a bank's leaves, so a real "
            f"{machine.preset} may refuse it; solve it again",
            file=sys.stderr,
        )
    if machine.has_x_jaws and not args.x_jaws:
        print(
            f"warning: the plan has no X jaws. A real {machine.preset} needs them to stop leakage "
            "beside the field; --x-jaws writes them",
            file=sys.stderr,
        )
    change = effect["largest_difference_percent_of_max"]
    moved = f" Interpolation changes the dose by at most {change:.2f}% of its maximum."
    print(f"Wrote {args.out}.{(moved if change else '')}")
    return 0


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="arctime",
        description="Treatment time against plan quality in rotational radiotherapy, with proven "
        "bounds. For research only, not for treating patients.",
    )
    parser.add_argument("--version", action="version", version=metadata.version("arctime"))
    commands = parser.add_subparsers(required=True, metavar="COMMAND")

    run = commands.add_parser(
        "run", help="run a study", epilog="Arguments after -- go to Snakemake."
    )
    run.add_argument("study", nargs="?", type=Path, help="the study file (default: the paper's)")
    run.add_argument("--out", type=Path, metavar="DIR", help="the output folder (default: results)")
    run.add_argument("--cores", type=int, metavar="N", help="default: all")
    run.add_argument("--slurm", action="store_true", help="submit the jobs to Slurm")
    run.set_defaults(command=_run)

    init = commands.add_parser("init", help="write a small commented study")
    init.add_argument("folder", nargs="?", type=Path, default=Path(), metavar="DIR")
    init.add_argument("--from", dest="source", metavar="SOURCE", help=f"start from {SOURCES}")
    init.add_argument("--protocol", type=Path, metavar="FILE", help="a CSV or XLSX file of goals")
    init.add_argument("--fractions", type=_count, metavar="N", help="how many the course has")
    init.set_defaults(command=_init)

    inspect = commands.add_parser(
        "inspect", help="list a source's structures and size, or an RTPLAN's beams and time"
    )
    inspect.add_argument("source", help=f"a study, an RTPLAN file, {SOURCES}")
    inspect.add_argument(
        "--preset", choices=[*PRESETS, HALCYON], help="the machine that times an RTPLAN"
    )
    inspect.add_argument(
        "--picture", type=Path, metavar="FILE.png", help="draw the CT with the structures as read"
    )
    for key, flag in SPEED_OPTIONS.items():
        flags = flag, f"--{key.replace('_', '-')}"
        inspect.add_argument(
            *flags, dest=key, type=_speed, metavar="N", help="replaces the preset's"
        )
    for one in init, inspect:
        for key, meaning in SOURCE_CHOICES.items():
            one.add_argument(f"--{key.replace('_', '-')}", metavar="NAME", help=meaning)
    inspect.set_defaults(command=_inspect)

    commission = commands.add_parser("commission", help="fit a beam to measurements in water")
    commission.add_argument("folder", type=Path, metavar="FOLDER")
    commission.add_argument("--out", type=Path, required=True, metavar="BEAM.json")
    commission.set_defaults(command=_commission)

    for name, command, summary in (
        ("verify", _verify, "replay a result with no solver"),
        ("plot", _plot, "draw a result's figures"),
        ("export", _export, "write a plan as DICOM RTPLAN and RTDOSE"),
    ):
        one = commands.add_parser(name, help=summary)
        one.add_argument("case", type=Path, metavar="CASE.h5")
        one.add_argument("plan", type=Path, metavar="PLAN.h5")
        one.set_defaults(command=command)
        if name != "verify":
            one.add_argument("--out", type=Path, required=True, metavar="DIR")
        if name == "export":
            one.add_argument(
                "--dicom", type=Path, metavar="FOLDER", help="the CT and RTSTRUCT of the case"
            )
            one.add_argument(
                "--x-jaws", action="store_true", help="write X jaws too, which pymedphys refuses"
            )
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command.

    Args:
        argv: Its words, if not those of the process.

    Returns:
        The exit code: 0 for success, 1 for a failed run or verification, and 2 for bad input.
    """
    # pyRadPlan brings a pydantic plugin, which would take half a second to load in every job.
    os.environ.setdefault("PYDANTIC_DISABLE_PLUGINS", "__all__")
    words = list(sys.argv[1:] if argv is None else argv)
    split = words.index("--") if words[:1] == ["run"] and "--" in words else len(words)
    args = _parser().parse_args(words[:split], argparse.Namespace(extra=words[split + 1 :]))
    try:
        return int(args.command(args))
    except ArctimeError as error:
        print(f"arctime: {error}", file=sys.stderr)
        return 1 if isinstance(error, VerificationError) else 2
    except OSError as error:
        print(f"arctime: {error.filename or 'error'}: {error.strerror}", file=sys.stderr)
        return 2
