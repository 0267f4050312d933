"""The rules of docs/architecture.md that ruff, mypy and import-linter do not check themselves."""

import ast
import re
import shutil
import subprocess
import sys
import tomllib
from collections import Counter
from functools import cache
from importlib import metadata
from pathlib import Path

import pytest

import interface
import prismless
from prismless import InputError
from prismless.errors import options_as_flags
from prismless.files import check_output
from support import ROOT

PACKAGES = sorted((ROOT / "packages").iterdir())


@cache
def nodes(folder):
    """(file, node) for all the code under a folder."""
    trees = {path: ast.parse(path.read_bytes()) for path in sorted(folder.rglob("*.py"))}
    return [(path, node) for path, tree in trees.items() for node in ast.walk(tree)]


def all_nodes(kind):
    return [(path, node) for each in PACKAGES for path, node in nodes(each) if type(node) is kind]


def project(folder):
    return tomllib.loads((folder / "pyproject.toml").read_text(encoding="utf-8"))["project"]


def canonical(requirement):
    return re.match(r"[\w.-]+", requirement)[0].lower().replace("_", "-")


@pytest.mark.slow
def test_a_class_name_has_one_meaning():
    names = Counter(node.name for _, node in all_nodes(ast.ClassDef) if node.name[0] != "_")
    assert not [name for name, count in names.items() if count > 1]


@pytest.mark.slow
@pytest.mark.parametrize("package", PACKAGES, ids=lambda package: package.name)
def test_a_package_asks_for_exactly_what_it_imports(package):
    imported = set()
    for path, node in nodes(package):
        if path.parent.name == "standalone" and path.name != "guard.py":  # run by Meep's Python
            continue
        if isinstance(node, ast.Import):
            imported |= {alias.name.split(".")[0] for alias in node.names}
        elif isinstance(node, ast.ImportFrom):
            imported.add(node.module.split(".")[0])
    outside = {n for n in imported - sys.stdlib_module_names if not n.startswith("prismless")}
    providers = metadata.packages_distributions()
    needed = {canonical(providers[name][0]) for name in outside - {"distributed"}}  # an extra
    assert needed == set(map(canonical, project(package)["dependencies"]))


def test_the_version_is_the_same_everywhere():
    cited = re.search(r"^version: (.*)", (ROOT / "CITATION.cff").read_text("utf-8"), re.M)[1]
    versions = {project(folder)["version"] for folder in [ROOT, *PACKAGES]}
    assert versions == {cited} == {prismless.__version__}


@pytest.fixture(scope="module")
def flags():
    return {each.split("=")[0] for listed in interface.commands().values() for each in listed}


def test_no_message_outside_the_command_line_has_a_flag_written_into_it(flags):
    docstrings = {node.value for _, node in all_nodes(ast.Expr)}
    found = [
        f"{path.name}:{node.lineno}"
        for path, node in all_nodes(ast.Constant)
        if isinstance(node.value, str) and node not in docstrings and path.parent.name != "cli"
        # A whole command is right for any reader.
        if flags & set(re.findall(r"--[a-z-]+", re.sub(r"prismless [a-z]+ [^`]*", "", node.value)))
    ]
    assert not found


@pytest.mark.slow
def test_every_option_that_a_message_names_exists_both_ways(flags):
    signatures = filter(None, map(interface.parameters, interface.public_objects().values()))
    arguments = {each.split("=")[0] for listed in signatures for each in listed}
    named = [
        (call.args[0].value, {word.arg: word.value for word in call.keywords}.get("flag"))
        for _, call in all_nodes(ast.Call)
        if getattr(call.func, "id", "") == "option" and isinstance(call.args[0], ast.Constant)
    ]
    assert len(named) > 20 and not {name for name, _ in named} - arguments
    spelt = {name if flag is None else getattr(flag, "value", name) for name, flag in named}
    assert not {"--" + name.replace("_", "-") for name in spelt} - flags


def test_one_error_names_an_argument_in_python_and_a_flag_on_the_command_line():
    with pytest.raises(InputError, match="pass overwrite=True"):
        check_output(Path(__file__), overwrite=False)
    with options_as_flags(), pytest.raises(InputError, match="pass --overwrite"):
        check_output(Path(__file__), overwrite=False)


def test_the_import_rules_can_fail(tmp_path, monkeypatch):
    for package in PACKAGES:
        only_source = shutil.ignore_patterns("__pycache__")
        shutil.copytree(package / "src", tmp_path, ignore=only_source, dirs_exist_ok=True)
    for module, line in {
        "prismless/reconstruction/plot": "if TYPE_CHECKING: import prismless.reconstruction.result",
        "prismless/runs/lock": "def late(): import prismless",
        "prismless/files": "import prismless.spec, numba",
        "prismless_fdtd/settings": "import prismless.files, prismless_fdfd.cache",
    }.items():
        with (tmp_path / f"{module}.py").open("a") as file:
            file.write(f"{line}\n")
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    command = [Path(sys.executable).with_name("lint-imports"), "--config", ROOT / "pyproject.toml"]
    result = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert result.returncode == 1 and "Contracts: 0 kept" in result.stdout
    assert re.search(r"in prismless\.reconstruction\b", result.stdout)
    assert "prismless.runs.lock -> prismless (" in result.stdout
