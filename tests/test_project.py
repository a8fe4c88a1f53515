"""The repository's own promises: pins, layering, and examples in the docs."""

import ast
import importlib
import json
import pkgutil
import re
import sys
import tomllib
from collections import Counter

import pytest
import yaml
from jsonschema import Draft202012Validator
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

import arctime
from arctime.cli import main
from arctime.moved import new_homes
from arctime.study import schema
from arctime.study.json_schema import FILE_NAME, schema_text
from arctime.study.models import MODELS
from arctime.study.reading import load_study
from arctime.study.sources import SOURCES
from project import ROOT

PYPROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())
# Each folder and each module at the package's root. One imports only those before it.
LAYERS = [
    "errors",
    "source_code",
    "moved",
    "threads",
    "beam",
    "edges",
    "compiled",
    "arguments",
    "files",
    "failures",
    "nomenclature",
    "sheets",
    "study",
    "result",
    "patient",
    "dose",
    "case",
    "protocol",
    "engines",
    "optimise",
    "verifier",
    "delivery",
    "tables",
    "scoring",
    "solving",
    "reference",
    "export",
    "figures",
    "commission",
    "drafting",
    "running",
    "api",
    "assessing",
    "cli",
    "__init__",
    "__main__",
]
SOURCE = ROOT / "src" / "arctime"
MAY_OPTIMISE = "optimise", "solving", "running", "api", "assessing"


def trees(layer="*"):
    paths = [*SOURCE.glob(f"{layer}.py"), *SOURCE.glob(f"{layer}/**/*.py")]
    return {path: ast.parse(path.read_text()) for path in paths}


def layers_imported_by(tree):
    names = set()
    for node in ast.walk(tree):
        if isinstance(node, ast.ImportFrom):
            names |= {f"{node.module}.{alias.name}" for alias in node.names}
        elif isinstance(node, ast.Import):
            names |= {alias.name for alias in node.names}
    return {name.split(".")[1] for name in names if name.startswith("arctime.")}


def pins(lines):
    pairs = (line.split(";")[0].strip().split("==") for line in lines if line[:1].isalnum())
    return {canonicalize_name(name): version for name, version in pairs}


def pinned(name):
    return pins((ROOT / name).read_text().splitlines())


def test_pyproject_requirements_and_environment_agree():
    project, base = PYPROJECT["project"], pinned("requirements.txt")
    extras = project["optional-dependencies"]
    for file, wanted in (
        ("requirements.txt", project["dependencies"]),
        ("requirements-clinical.txt", extras["clinical"]),
        ("requirements-dev.txt", PYPROJECT["dependency-groups"]["dev"] + extras["slurm"]),
    ):
        versions = pinned(file)
        assert "://" not in (ROOT / file).read_text()
        assert base.items() <= versions.items()
        for requirement in map(Requirement, wanted):
            assert versions[canonicalize_name(requirement.name)] in requirement.specifier
    environment = yaml.safe_load((ROOT / "environment.yml").read_text())["dependencies"]
    wanted, versions = (
        project["dependencies"] + extras["clinical"],
        pinned("requirements-clinical.txt"),
    )
    direct = [canonicalize_name(Requirement(line).name) for line in wanted]
    from_conda = [line.replace("-base=", "=").replace("=", "==") for line in environment[1:-2]]
    assert pins(from_conda + environment[-1]["pip"]) == {name: versions[name] for name in direct}
    assert ".[clinical]" in environment[-1]["pip"]
    assert project["requires-python"] == environment[0].replace("python=", ">=")
    assert yaml.safe_load((ROOT / "CITATION.cff").read_text())["version"] == project["version"]


def test_imports_point_back_along_the_line():
    assert {path.relative_to(SOURCE).parts[0].removesuffix(".py") for path in trees()} == {*LAYERS}
    for number, layer in enumerate(LAYERS):
        allowed = set(LAYERS[: number + 1])
        allowed -= set() if layer in MAY_OPTIMISE else {"optimise", "solving"}
        allowed -= {"case", "dose", "engines", "verifier"} if layer == "tables" else set()
        for path, tree in trees(layer).items():
            assert layers_imported_by(tree) <= allowed, path


def test_no_two_classes_share_a_name():
    names = Counter(
        node.name
        for tree in trees().values()
        for node in tree.body
        if isinstance(node, ast.ClassDef) and not node.name.startswith("_")
    )
    assert [name for name, count in names.items() if count > 1] == []


def test_only_the_study_and_the_engines_ask_for_an_engines_name():
    for path, tree in trees().items():
        if path.relative_to(SOURCE).parts[0] not in ("study", "engines"):
            compared = [node.left for node in ast.walk(tree) if isinstance(node, ast.Compare)]
            assert not any(getattr(left, "attr", "") == "engine" for left in compared), path


def test_every_module_that_moved_is_imported_by_its_old_path_with_a_warning():
    for old, homes in new_homes().items():
        sys.modules.pop(old, None)
        with pytest.warns(DeprecationWarning, match=f"{old} has moved to {homes[0]}"):
            module = importlib.import_module(old)
        for home in map(importlib.import_module, homes):
            defined = [
                n for n, it in vars(home).items() if getattr(it, "__module__", "") == home.__name__
            ]
            assert all(hasattr(module, name) for name in defined), old
    from arctime.bounds.goals import Goals
    from arctime.evaluation.scorecard import score, verdict
    from arctime.evaluation.verify import verify

    assert verify is arctime.verify
    assert [one.__module__.split(".")[1] for one in (Goals, score, verdict)] == [
        "optimise",
        "verifier",
        "tables",
    ]


def test_the_python_examples_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text, names = (ROOT / "docs" / "python.md").read_text(), {}
    for example in re.findall(r"```python\n(.*?)```", text, re.DOTALL):
        exec(example, names)
    assert names["result"].gap < 0.1
    assert (tmp_path / "figures" / "dvh.png").is_file()
    assert all(
        getattr(arctime, name) and re.search(rf"\b{name}\b", text) for name in arctime.__all__
    )


def test_every_key_of_a_study_is_documented():
    text = (ROOT / "config" / "README.md").read_text()
    seen = set()

    def visit(node):
        if isinstance(node, dict):
            seen.update(node.get("properties", ()))
            for child in node.values():
                visit(child)

    visit(schema.Study.model_json_schema())
    assert [key for key in seen if not re.search(rf"[`.{{ ]{key}[`:.]", text)] == []


def test_init_writes_a_study_and_overwrites_none(tmp_path):
    assert main(["init", str(tmp_path / "new")]) == 0
    assert list(load_study(tmp_path / "new" / "study.yaml").cases) == ["example"]
    assert main(["init", str(tmp_path / "new")]) == 2


def test_the_shipped_schema_is_current_and_judges_studies_as_the_reader_does():
    assert (ROOT / "config" / FILE_NAME).read_text() == schema_text(), "run `make schema`"
    Draft202012Validator.check_schema(shipped := json.loads(schema_text()))
    validator = Draft202012Validator(shipped)
    for path in *ROOT.glob("config/*.yaml"), *ROOT.glob("benchmarks/*.yaml"):
        validator.validate(yaml.safe_load(path.read_text()))
    study = yaml.safe_load((ROOT / "config" / "quick.yaml").read_text())
    for change, valid in (
        ({"scorecard": "goals.csv", "machine": None}, True),
        ({"constraints": [{"structure": 70, "goal": "D95% >= 50 Gy"}]}, True),
        ({"wieghts": []}, False),
        ({"models": ["bset"]}, False),
        ({"time_steps": [0]}, False),
        ({"machine": {"transmission": 1.5}}, False),
    ):
        assert validator.is_valid({"cases": {"x": study["cases"]["example"] | change}}) == valid


def test_every_function_that_a_table_names_exists():
    named = [kind.optimiser for kind in MODELS.values()]
    named += [
        one
        for kind in SOURCES.values()
        for one in (kind.patient, kind.case, kind.recognises, kind.dose)
    ]
    assert all(callable(pkgutil.resolve_name(name)) for name in filter(None, named))


def test_every_link_in_the_manual_leads_somewhere():
    for page in ROOT / "README.md", ROOT / "config" / "README.md", *ROOT.glob("docs/*.md"):
        for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
            path = page.parent / target if target else page
            assert path.exists(), (page, target)
            if anchor:
                headings = re.findall(r"^#+ (.*)", path.read_text(), re.MULTILINE)
                known = [re.sub(r"[^\w -]", "", one).lower().replace(" ", "-") for one in headings]
                assert anchor in known, (page, target, anchor)


def public_functions(tree):
    for node in tree.body:
        members = node.body if isinstance(node, ast.ClassDef) else [node]
        for member in () if getattr(node, "name", "_").startswith("_") else members:
            if isinstance(member, ast.FunctionDef) and not member.name.startswith("_"):
                decorators = " ".join(map(ast.unparse, member.decorator_list))
                if "property" not in decorators:
                    yield node, member, decorators


def test_every_public_function_documents_its_parameters_result_and_errors():
    lacking = []
    for path, tree in trees().items():
        for owner, function, decorators in public_functions(tree):
            text = ast.get_docstring(function) or ""
            # A method may leave its description to the interface that it implements.
            if (
                not text
                and owner is not function
                and (owner.bases or owner.name.endswith(("Response", "Solid")))
            ):
                continue
            given = function.args
            names = [one.arg for one in (*given.args, *given.kwonlyargs)]
            needed = [f"{name}: " for name in names if name not in ("self", "cls")]
            if ast.unparse(function.returns) != "None" and "contextmanager" not in decorators:
                needed.append("Return|Yield|and return")
            raised = (node.exc for node in ast.walk(function) if isinstance(node, ast.Raise))
            kinds = {ast.unparse(error.func) for error in raised if isinstance(error, ast.Call)}
            needed += [] if function.name == "regions_of" else [f"{kind}: " for kind in kinds]
            if not text or not all(re.search(part, text) for part in needed):
                lacking.append(f"{path.relative_to(SOURCE)}: {function.name}")
    assert lacking == []
