"""The check from polygons: that its cell is plain Meep's, and that `verify` uses it."""

import subprocess

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.ndimage import gaussian_filter

import prismless
from prismless.backend import Context
from prismless.device.slab.dispersion import exact_constant, grid_constant
from prismless.device.slab.stack import Stack
from prismless.layout.drawing import draw_device
from prismless.layout.polygons import to_vertices
from prismless.runs.results import verifications
from prismless_meep import smoothing
from prismless_meep.launch import WORKER, find_launch
from prismless_meep.layout import MeepLayoutSolver, fitted_resolution
from prismless_meep.process import Worker
from prismless_meep.settings import read_settings
from support import command, difference

pytestmark = [pytest.mark.usefixtures("meep"), pytest.mark.slow]

SOLID, VOID = 3.0, 1.5
CONSTANT = {
    "solid": None,
    "void": None,
    "substrate": None,
    "solid_index": SOLID,
    "void_index": VOID,
}

# The inverse of ε in the cell that would be stepped, and in a plain script's with whole prisms.
BOTH_CELLS = """
import itertools, runpy, sys
import numpy as np
mp = runpy.run_path(sys.argv[1])["mp"]
from meep_structure import Structure
job, plain = dict(np.load(sys.argv[2])), np.load(sys.argv[3])
structure = Structure(job)
ours, three = structure.simulation([]), structure.dimensions == 3
node = structure.position(len(job["fields"]) - 1, 0)
half = float(plain["half_thickness"])
solid, void = (mp.Medium(index=float(index)) for index in plain["indices"])
prisms = [
    mp.Prism([mp.Vector3(x + node.x, y + node.y, -half) for x, y in ring], 2 * half, material=solid)
    for ring in np.split(plain["vertices"], plain["ends"][:-1])
]
theirs = mp.Simulation(
    cell_size=ours.cell_size, resolution=1, geometry=prisms, default_material=void,
    symmetries=ours.symmetries, subpixel_tol=1e-3,
)
theirs.init_sim()
entries = [(mp.Ex, mp.X, 0), (mp.Ey, mp.Y, 1), (mp.Ex, mp.Y, 0), (mp.Ey, mp.X, 1)]
values = []
for component, direction, axis in entries + [(mp.Ez, mp.Z, 2)] * three:
    for point in itertools.product(range(-16, 16), range(-14, 14), range(6 if three else 1)):
        point = [value + 0.5 * (n == axis) for n, value in enumerate(point)]
        place = ours.gv.round_vec(mp.vec(*point[: structure.dimensions]))
        both = (ours.structure, theirs.structure)
        to_corner = np.hypot(*(plain["vertices"] + [node.x, node.y] - point[:2]).T).min()
        values.append([each.get_chi1inv(component, direction, place) for each in both])
        values[-1].append(to_corner)
np.save(sys.argv[4], np.real(values).reshape(4 + three, -1, 3))
"""


class JobCaught(Exception):
    pass


@pytest.mark.parametrize(
    ("polarization", "half_cells"), [("TE", None), ("TE", 3), ("TM", 3.5)], ids=["2D", "TE", "TM"]
)
def test_the_tiles_give_what_meep_makes_of_whole_prisms(
    slab, tmp_path, monkeypatch, polarization, half_cells
):
    # With three cells or more to the slab's face, its middle layer is repeated.
    spec = slab.updated(
        materials={**CONSTANT, "thickness_nm": half_cells and 2 * 60 * half_cells},
        simulation={
            "dimensions": 3 if half_cells else 2,
            "polarization": polarization,
            "resolution_per_um": 1000 / 60,
        },
    )
    monkeypatch.setattr(smoothing, "_TILES_PER_START", 8)  # so that the worker is renewed
    start = Worker.start

    def catch(worker, job, columns):
        if job["task"] == "stepping":
            np.savez(tmp_path / "job.npz", **job)
            raise JobCaught
        start(worker, job, columns)

    monkeypatch.setattr(Worker, "start", catch)
    polygons = [
        np.array([(-0.71, -0.33), (0.62, -0.2), (0.23, 0.31), (0.5, 0.83), (-0.4, 0.64)]),
        np.array([(0.61, 0.2), (0.9, 0.1), (0.83, 0.52)]),
    ]
    solver = MeepLayoutSolver(spec, np.array([1550.0]), Context())
    with pytest.raises(JobCaught):
        solver.forward(polygons)
    grid = solver._operator.model.grid
    np.savez(
        tmp_path / "plain.npz",
        vertices=(np.vstack(polygons) - [grid.nodes_um(0)[0], grid.nodes_um(1)[0]]) / grid.pitch_um,
        ends=np.cumsum([len(polygon) for polygon in polygons]),
        half_thickness=half_cells or 100,
        indices=[SOLID, VOID],
    )
    launch = find_launch(read_settings({}))
    files = [tmp_path / name for name in ("job.npz", "plain.npz", "out.npy")]
    subprocess.run(
        [*launch.command, "-c", BOTH_CELLS, WORKER, *files], env=launch.environment, check=True
    )
    ours, theirs, cells_to_corner = np.moveaxis(np.load(files[2]), 2, 0)
    assert np.abs(theirs[2:4]).max() > 0.02  # the oblique edges do couple Ex and Ey
    # Meep takes the nearest face's normal. At a corner two faces tie, and rounding picks one.
    clear = cells_to_corner > 1.25  # xy lies half a cell from the E that it is stored with
    # Both integrate a cell's solid share to about 10⁻³, and 1/ε spans 0.33.
    np.testing.assert_allclose(ours[clear], theirs[clear], atol=2e-3)


@pytest.mark.parametrize(("polarization", "offset"), [("TE", 0), ("TM", 0.5)])
@given(thickness_nm=st.floats(200, 500), resolution=st.floats(20, 80))
def test_a_nearby_grid_fits_the_slab(slab, polarization, offset, thickness_nm, resolution):
    spec = slab.updated(
        materials={"thickness_nm": thickness_nm},
        simulation={"resolution_per_um": resolution, "polarization": polarization},
    )
    half_um = thickness_nm / 2000
    cells = fitted_resolution(spec) * half_um
    assert cells - offset == pytest.approx(round(cells - offset), abs=1e-9)
    assert abs(cells - resolution * half_um) <= 0.5 + 1e-9


@pytest.mark.parametrize("polarization", ["TE", "TM"])
def test_the_fitted_grid_gives_the_slab_its_true_index(slab, polarization):
    spec = slab.updated(simulation={"resolution_per_um": 37, "polarization": polarization})
    stack, wavenumber = Stack(spec), 2 * np.pi / 1.55
    materials, pitch_um = stack.permittivities(1550), 1 / fitted_resolution(spec)
    layers = stack.layers(pitch_um, 1.5, graded=False)
    # 0.2 % moves a TE curve by 2.5 nm. With the faces half a cell off, both err by twice that.
    assert grid_constant(stack, layers, pitch_um, materials, wavenumber) == pytest.approx(
        exact_constant(stack, materials, wavenumber), rel=0.002
    )


def test_a_straight_strip_transmits_everything(slab):
    spec = slab.updated(band={"unknowns": 1}, sensors={"count": 1}, input={"wedge_length_um": 0.0})
    x_um = (np.indices(spec.region.shape)[0] + 0.5) * 0.02 - 0.7
    solver = MeepLayoutSolver(spec, np.array([1530.0, 1570.0]), Context())
    outline = draw_device(spec, 1.0 * (np.abs(x_um) < 0.24), solver.guide_length_um)
    try:
        through = solver.forward(to_vertices(outline))
    finally:
        solver.close()
    # The ports' modes are those of our own averaging, which differs from Meep's at the strip's
    # corners. With only 4 cells to the thickness, that moves the mode's impedance by 0.25 %,
    # which counts once at each port.
    np.testing.assert_allclose(through, 1, atol=0.007)


def test_sloped_polygons_agree_with_fdtd(slab):
    upright = slab.updated(simulation={"resolution_per_um": 2 / 0.11})  # as Meep rounds it
    sloped = upright.updated(materials={"sidewall_degrees": 70})
    level = gaussian_filter(np.random.default_rng(0).standard_normal(slab.region.shape), 4)
    level = level / level.std() + 0.6
    density = np.clip(0.5 + level / np.hypot(*np.gradient(level)), 0, 1)  # edges of one pixel
    wavelengths_nm, options = np.array([1550.0]), {"layers": "uniform", "threads": 1}
    before, after = (
        prismless.create_operator(each, "fdtd", wavelengths_nm, options=options).forward(density)
        for each in (upright, sloped)
    )
    solver = MeepLayoutSolver(sloped, wavelengths_nm, Context(options={"tolerance": "0.01"}))
    try:
        found = solver.forward(to_vertices(draw_device(sloped, density, solver.guide_length_um)))
    finally:
        solver.close()
    # On so coarse a grid the two differ by 2.5 % with vertical walls as well. The slope raises the
    # first sensor's light by a tenth.
    assert difference(found, after) < 0.04
    assert abs(found[0] - after[0]) < abs(before[0] - after[0]) / 2


def test_a_3d_run_is_checked_from_its_polygons_by_default(slab, blobs, tmp_path):
    spec = slab.updated(simulation={"dispersion_correction": True})
    run = prismless.adopt(spec, blobs(spec), tmp_path / "run", options={"threads": 1})
    lines = []
    check = prismless.verify(run, backend="meep", resolution_per_um=18, progress=lines.append)
    assert "Expect about" in lines[0].message
    assert check.independent == ("solver", "grid", "geometry") and check.summary["converged"]
    assert check.summary["resolution_per_um"] == pytest.approx(2 / 0.11)
    # The verdict's own limit on the light, met here even on half the default resolution.
    light = [check.summary[side]["transmittance"] for side in ("design", "check")]
    assert light[1] == pytest.approx(light[0], abs=0.03)


def test_a_2d_run_is_checked_from_its_polygons(own_run):
    result = command("verify", own_run.path, "--geometry", "polygons", "--resolution", 36)
    assert "Expect about" in result.stderr.splitlines()[0]
    assert "Confirmed" in result.stdout and "Solved with meep 1." in result.stdout
    (check,) = verifications(own_run)
    assert check.independent == ("solver", "grid", "geometry")
    assert (check.summary["solver"]["ranks"], check.summary["converged"]) == (1, True)
    assert check.summary["shifted"]["response_difference"] <= check.summary["response_difference"]


def test_an_unconverged_check_confirms_nothing(own_run):
    options = {"max_time_ps": 0.01, "tolerance": 1e-10}
    with pytest.warns(RuntimeWarning, match="time cap"):
        check = prismless.verify(own_run, backend="meep", options=options)
    # It agrees well enough, so only the lack of convergence can have stopped it.
    assert check.summary["response_difference"] < check.summary["limits"]["response"]
    assert not check.confirmed and not check.summary["converged"]
    assert check.summary["options"]["max_time_ps"] == "0.01"
    assert "before it converged" in (own_run.path / "report.html").read_text()
