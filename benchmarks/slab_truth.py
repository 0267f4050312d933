"""The 3D model against independent answers: `python benchmarks/slab_truth.py [CHECK ...]`.

The figures go to results/slab_truth.json. `y_branch` needs SiEPIC's files in the optional data,
and `trapezoid` needs `pip install femwell`.
"""

import argparse
import sys
import time

import numpy as np

import prismless
from common import DEEP_ABSORBERS, ROOT, RUNS, distance, store
from prismless import objectives
from prismless.backend import Stack, strip_mode
from prismless.runs.solver import Solver
from prismless.studies.random_scatterers import random_scatterer

sys.path.append(str(ROOT / "tests"))
from slab_cases import (
    CROSSING_WIDTH_UM,
    Y_BRANCH_NM,
    crossing_strip_indices,
    stepped_strip_indices,
    straight,
    y_branch,
    y_branch_s_matrix,
)

SOI = prismless.load_spec("soi-220-3d")
RESOLUTIONS = (20, 25, 30, 40, 50)
FINEST = 70


def solve(spec, density, wavelengths_nm, options=None, **simulation):
    spec = spec.updated(simulation=simulation)
    with prismless.create_operator(spec, "fdtd", wavelengths_nm, options=options) as operator:
        return operator.forward(density)


def strip():
    """Effective and group index of 500 × 220 nm at 1550 nm: the mode solver's, and stepped."""
    found = {}
    for polarization in ("TE", "TM"):
        spec = SOI.updated(simulation={"polarization": polarization})
        short, long = (strip_mode(spec, 0.5, nm).index for nm in (1545, 1555))
        index = (short + long) / 2
        found[f"{polarization} mode solver"] = [index, index - 155 * (long - short)]
        for resolution in (20, 40):
            found[f"{polarization} stepped at {resolution}"] = stepped_strip_indices(
                polarization, resolution
            )
    return found


def y_branch_arms():
    """The S-matrix's magnitudes at three wavelengths, beside Lumerical's."""
    folder = ROOT.parent / "shared" / "data" / "y-branch"
    spec, density = y_branch(folder)
    with prismless.create_operator(spec, "fdtd", Y_BRANCH_NM) as operator:
        matrix = operator.s_matrix(density)
    published = np.abs(y_branch_s_matrix(folder))
    return {
        "arm_powers": (np.abs(matrix[:, 1, 0]) ** 2).round(4).tolist(),
        "magnitudes": np.abs(matrix).round(4).tolist(),
        "lumerical_magnitudes": published.round(4).tolist(),
        "largest_difference": float(np.abs(np.abs(matrix) - published).max()),
        "against_its_transpose": float(np.abs(matrix - matrix.transpose(0, 2, 1)).max()),
    }


def finite_element_indices(spec, width_um, count):
    """The first modes' indices at 1550 nm by femwell, on a mesh that follows the sloped walls."""
    from femwell.maxwell.waveguide import compute_modes
    from skfem import Basis, ElementTriP0, MeshTri

    def graded(edge_um, inside):
        outside = edge_um + 1.5 * np.linspace(0, 1, 10)[1:] ** 2.5
        return [
            *-outside[::-1],
            *edge_um * np.sin(np.linspace(-1, 1, inside) * np.pi / 2),
            *outside,
        ]

    stack = Stack(spec)
    materials, face_um = stack.permittivities(1550), stack.thickness_um / 2
    mesh = MeshTri.init_tensor(graded(width_um / 2, 15), graded(face_um, 11))
    centres = np.abs(mesh.p[:, mesh.t].mean(axis=1))
    in_core = (centres[0] < width_um / 2) & (centres[1] < face_um)
    x, z = mesh.p
    leaning = stack.slope * z.clip(-face_um, face_um) * (2 * x / width_um).clip(-1, 1)
    basis = Basis(MeshTri(np.stack([x - leaning, z]), mesh.t), ElementTriP0())
    permittivity = np.where(in_core, materials.solid, materials.void)
    modes = compute_modes(basis, permittivity, 1.55, num_modes=count, order=2)
    return [round(float(mode.n_eff.real), 4) for mode in modes]


def trapezoid():
    """The first three modes of a strip whose TM mode crosses its second TE mode.

    The outline lies at mid-height, so a slope hardly moves an index. It does couple those two
    modes, and the gap between their indices measures that.
    """
    found = {}
    for degrees in (90, 85, 70):
        spec = SOI.updated(materials={"sidewall_degrees": degrees})
        found[str(degrees)] = {
            "femwell": finite_element_indices(spec, CROSSING_WIDTH_UM, 3),
            **{
                f"{resolution} px": np.round(
                    crossing_strip_indices(degrees, resolution), 4
                ).tolist()
                for resolution in (20, 40, 80)
            },
        }
    return found


def sidewalls():
    """Designs solved with upright walls and at 85°, on a grid 1.5 times as fine as their own.

    The small ones are runs of designs.py: one made for upright walls, and one for the slope.
    """
    folders = [RUNS / "quick-3d", RUNS / "quick-3d-sloped", ROOT / "examples" / "soi-220-3d-robust"]
    return {folder.name: at_both_angles(prismless.open_run(folder)) for folder in folders}


def at_both_angles(run):
    found, solver = {}, Solver("fdtd", {"tolerance": 0.03})
    for degrees in (90, 85):
        spec = run.spec.updated(
            materials={"sidewall_degrees": degrees}, simulation={"resolution_per_um": 30}
        )
        began, figures = time.process_time(), solver.response(spec, run.density).figures()
        found[str(degrees)] = figures | {"cpu_seconds": round(time.process_time() - began, 1)}
    coarse = spec.updated(simulation={"resolution_per_um": 20})
    with solver.operator(coarse, run.wavelengths_nm[::10]) as operator:
        crossed = operator.inspect(run.density).budget["other polarisation"]
    return found | {"other_polarisation": [crossed.mean(), crossed.max()]}


def conservation():
    """The worst error over the band, on the design grid: a straight guide, and the loss budget."""
    wavelengths_nm, found = np.linspace(1530, 1565, 15), {}
    for polarization in ("TE", "TM"):
        spec, density = straight(2.0, simulation={"polarization": polarization})
        found[f"straight {polarization}"] = np.abs(solve(spec, density, wavelengths_nm) - 1).max()
    patterns = {"random": random_scatterer(SOI, 0), "designed": shipped().density}
    with prismless.create_operator(SOI, "fdtd", wavelengths_nm) as operator:
        for name, density in patterns.items():
            total = sum(operator.inspect(density).budget.values())
            found[f"budget {name}"] = np.abs(total - 1).max()
    return found


def gradient():
    """The conformance kit's errors at full size."""
    with prismless.create_operator(SOI) as operator:
        return prismless.testing.check_operator(operator, tolerance=5e-3)


def convergence():
    """F of three random patterns in `quick-3d`, against a fine grid with deep absorbers."""
    spec, wavelengths_nm = prismless.load_spec("quick-3d"), np.linspace(1500, 1600, 21)
    cases = [(resolution, "tensor") for resolution in RESOLUTIONS]
    cases += [(resolution, "diagonal") for resolution in (20, 30, 40)]
    errors = {}
    for seed in range(3):
        density = random_scatterer(spec, seed)
        finest = solve(spec, density, wavelengths_nm, resolution_per_um=FINEST, **DEEP_ABSORBERS)
        for resolution, smoothing in cases:
            options = {"smoothing": smoothing}
            response = solve(spec, density, wavelengths_nm, options, resolution_per_um=resolution)
            error = round(distance(response, finest), 4)
            errors.setdefault(f"{resolution} {smoothing}", []).append(error)
    return errors


def shipped_design():
    """The shipped design on other grids, and with the absorbers moved away."""
    run, found = shipped(), {}
    cases = {str(each): {"resolution_per_um": each} for each in (20, 30, 60)}
    cases["20, absorbers far"] = {"margin_um": 1.2, "pml_um": 2.0}
    for name, simulation in cases.items():
        response = solve(run.spec, run.density, run.wavelengths_nm, **simulation)
        axis = {"wavelengths_nm": run.wavelengths_nm}
        found[name] = {
            "band_nuclear_norm": objectives.nuclear_norm(response, 4, **axis),
            "transmittance": objectives.transmittance(response, **axis),
            "against_40": distance(response, run.response),
        }
    return found


def shipped():
    return prismless.open_run(ROOT / "examples" / "soi-220-3d")


if __name__ == "__main__":
    every = (
        strip,
        y_branch_arms,
        conservation,
        gradient,
        convergence,
        shipped_design,
        trapezoid,
        sidewalls,
    )
    checks = {check.__name__: check for check in every}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("checks", nargs="*", default=list(checks))
    for name in parser.parse_args().checks:
        store("slab_truth", name, checks[name]())
