"""The packages as a user gets them. Libraries come from the test environment, to save minutes."""

import re
import site
import subprocess
import sys
import sysconfig
import tomllib
import venv
from pathlib import Path

import pytest

from prismless.spec import format_spec
from support import PAPER_DESIGN, ROOT, tiny_spec

pytestmark = pytest.mark.slow

PACKAGES = sorted((ROOT / "packages").iterdir())


def run(*arguments, **options):
    result = subprocess.run(list(map(str, arguments)), capture_output=True, text=True, **options)
    assert result.returncode == 0, result.stdout + result.stderr
    return result.stdout


def environment(folder, *projects):
    """A Python that has these projects, and our libraries, but not the checkout."""
    venv.create(folder)
    python = folder / "bin" / "python"
    libraries = folder / "libraries"
    libraries.mkdir()
    for item in Path(site.getsitepackages()[0]).iterdir():
        if "prismless" not in item.name:
            (libraries / item.name).symlink_to(item)
    own = Path(sysconfig.get_path("purelib", "venv", {"base": folder}))
    (own / "libraries.pth").write_text(str(libraries))
    run(
        python, "-m", "pip", "install", "--no-deps", "--no-build-isolation", "--no-index", *projects
    )
    return python


@pytest.fixture(scope="module")
def core_alone(tmp_path_factory):
    return environment(tmp_path_factory.mktemp("core"), ROOT / "packages/core")


def test_importing_is_silent_and_light():
    code = (
        "import sys, prismless\n"
        "prismless.load_spec('paper'), prismless.design, prismless.reconstruct\n"
        "heavy = ('matplotlib', 'nlopt', 'ceviche', 'numba', 'meep', 'cv2')\n"
        "print([name for name in heavy if name in sys.modules], end='')"
    )
    assert run(sys.executable, "-c", code) == "[]"


def test_core_alone_reconstructs_and_designs_with_a_strangers_backend(core_alone, tmp_path):
    tool = core_alone.with_name("prismless")
    assert "No backend is installed" in run(tool, "backends", cwd=tmp_path)
    run(
        tool,
        "reconstruct",
        PAPER_DESIGN,
        ROOT / "examples/readings.csv",
        "--out",
        "s.csv",
        cwd=tmp_path,
    )
    run(
        core_alone,
        "-m",
        "pip",
        "install",
        "--no-build-isolation",
        "--no-index",
        ROOT / "examples/toy-backend",
    )
    run(core_alone, "-c", "import prismless; prismless.testing.check_backend('toy', physics=False)")
    (tmp_path / "spec.toml").write_text(format_spec(tiny_spec(optimization={"evaluations": 40})))
    run(tool, "design", "spec.toml", "--out", "run", "--backend", "toy", cwd=tmp_path)
    values = [
        float(row.split(",")[5]) for row in (tmp_path / "run/history.csv").read_text().split()[1:]
    ]
    assert values[-1] < values[0] / 2 and (tmp_path / "run/report.html").exists()


def test_a_downstream_package_is_type_checked(core_alone, tmp_path):
    (tmp_path / "user.py").write_text(
        "import prismless\nspec = prismless.load_spec('quick')\n"
        "count: str = prismless.create_operator(spec).density_shape[0]\nprismless.desing\n"
    )
    # Reading our libraries' own types would take most of the time, and is not what is tested.
    (tmp_path / "mypy.ini").write_text(
        "[mypy]\nfollow_imports = skip\n[mypy-prismless.*]\nfollow_imports = silent\n"
        "[mypy-numpy.*,scipy.*,matplotlib.*,klayout.*,pandas.*,PIL.*,psutil.*,h5py.*]\n"
        "follow_imports_for_stubs = True\n"
    )
    arguments = [
        sys.executable,
        "-m",
        "mypy",
        "--strict",
        "--python-executable",
        core_alone,
        "user.py",
    ]
    found = subprocess.run(arguments, cwd=tmp_path, capture_output=True, text=True).stdout
    assert "user.py:3: error: Incompatible types" in found and "user.py:4: error" in found
    assert "Found 2 errors" in found


@pytest.mark.parametrize("projects", [[ROOT], PACKAGES], ids=["as one", "as wheels"])
def test_the_whole_product_installs(tmp_path, projects):
    python = environment(tmp_path / "env", *projects)
    listing = run(python.with_name("prismless"), "backends", cwd=tmp_path)
    assert [line.split()[0] for line in listing.splitlines()] == ["fdfd", "ceviche", "fdtd", "meep"]
    assert re.search(r"^fdtd +usable", listing, re.M)
    assert "[band]" in run(python.with_name("prismless"), "init", "robust", cwd=tmp_path)
    installed = Path(sysconfig.get_path("purelib", "venv", {"base": tmp_path / "env"}))
    missing = [
        path
        for package in PACKAGES
        for path in (package / "src").rglob("*.*")
        if "__pycache__" not in path.parts
        and not (installed / path.relative_to(package / "src")).exists()
    ]
    assert not missing


def test_the_bundle_asks_for_what_its_parts_ask_for_and_never_for_our_names():
    def needs(folder):
        return set(
            tomllib.loads((folder / "pyproject.toml").read_text())["project"].get(
                "dependencies", []
            )
        )

    assert needs(ROOT) == set().union(*map(needs, PACKAGES))
    assert not [name for name in needs(ROOT) if "prismless" in name or "meep" in name]
