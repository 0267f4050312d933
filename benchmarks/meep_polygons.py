"""An exported layout in Meep, as prisms with Meep's own smoothing.

`python benchmarks/meep_polygons.py RUN TIME` shares no rasteriser, mode solver or normalisation
with prismless: KLayout reads the file, the modes are closed forms, and a straight guide is the
reference. It is for Ez devices whose guides all have one width. TIME, in µm/c, must let the
fields die away. Meep smooths large prisms slowly: for `paper` that alone takes half an hour.
"""

import json
import subprocess
import sys
import tempfile
from pathlib import Path

import klayout.db as kdb
import numpy as np
from scipy.linalg import fractional_matrix_power

import prismless
from common import distance, store
from prismless.device.permittivity import solver_permittivities
from prismless.quadrature import gauss_legendre
from prismless_meep.launch import WORKER, find_launch
from prismless_meep.settings import read_settings

RESOLUTION, COURANT, NODES = 60, 0.6, 31

SCRIPT = """
import json, runpy, sys
import numpy as np
mp = runpy.run_path(sys.argv[1])["mp"]  # `import meep`, with MPI started
job = json.load(open(sys.argv[2]))
solid, void = (mp.Medium(epsilon=value) for value in job["permittivities"])
width, height = job["cell"]

def run(geometry, time):
    source = mp.Source(
        mp.GaussianSource(np.mean(job["frequencies"]), fwidth=0.2), mp.Ez,
        center=mp.Vector3(0, job["source_y"]), size=mp.Vector3(width),
        amp_func=lambda p: complex(np.interp(p.x, *job["profile"])),
    )
    simulation = mp.Simulation(
        cell_size=mp.Vector3(width, height), resolution=job["resolution"], Courant=job["courant"],
        boundary_layers=[mp.PML(job["pml"])], default_material=void, geometry=geometry,
        sources=[source], subpixel_tol=1e-2,
    )
    line = {"center": mp.Vector3(0, job["monitor_y"]), "size": mp.Vector3(width - 2 * job["pml"])}
    monitor = simulation.add_dft_fields([mp.Ez], job["frequencies"], **line)
    simulation.run(until_after_sources=time)
    fields = [simulation.get_dft_array(monitor, mp.Ez, j) for j in range(len(job["frequencies"]))]
    return np.array(fields), np.array(simulation.get_array_metadata(**line)[0])

prisms = [
    mp.Prism([mp.Vector3(x, y, -1) for x, y in ring], height=2, material=solid if filled else void)
    for filled, ring in job["rings"]
]
device, x = run(prisms, job["time"])
straight, _ = run([mp.Block(mp.Vector3(job["guide"], mp.inf, mp.inf), material=solid)], 30)
np.savez(sys.argv[3], device=device, straight=straight, x=x)
"""


def rings(path, shift_um):
    """(is solid, vertices) for hulls and holes, largest first: later ones are drawn on top."""
    layout = kdb.Layout()
    layout.read(str(path))
    found = []
    for polygon in kdb.Region(layout.top_cell().begin_shapes_rec(layout.layer(1, 0))).each_merged():
        found.append((True, list(polygon.each_point_hull())))
        found += [(False, list(polygon.each_point_hole(n))) for n in range(polygon.holes())]
    found.sort(key=lambda ring: -kdb.SimplePolygon(ring[1]).area())
    return [(solid, [(p.x / 1000, p.y / 1000 - shift_um) for p in ring]) for solid, ring in found]


def profile(spec, wavelength_nm, x_um):
    """The fundamental mode of a symmetric slab, with unit norm on these points."""
    half, k = spec.input.width_um / 2, 2000 * np.pi / wavelength_nm
    index, (solid, void) = spec.guide_index(2 * half, 1, wavelength_nm), spec.indices(wavelength_nm)
    inside, decay = k * np.sqrt(solid**2 - index**2), k * np.sqrt(index**2 - void**2)
    depth = np.minimum(np.abs(x_um), half)
    field = np.cos(inside * depth) * np.exp(-decay * (np.abs(x_um) - depth))
    return field / np.linalg.norm(field)


def main(folder, run_time):
    run = prismless.open_run(folder)
    spec = run.spec.updated(simulation={"resolution_per_um": RESOLUTION})
    wavelengths_nm = gauss_legendre(spec.band.min_nm, spec.band.max_nm, NODES)[0]
    wedge, length, margin, pml = (
        spec.input.wedge_length_um,
        spec.region.length_um,
        spec.simulation.margin_um,
        1.0,
    )
    middle, step, x_um = (length - wedge) / 2, COURANT / RESOLUTION, np.linspace(-1.5, 1.5, 601)
    with tempfile.TemporaryDirectory() as scratch:
        layout, job, out = (Path(scratch, name) for name in ("chip.gds", "job.json", "out.npz"))
        prismless.export(run, layout, guide_length_um=3.0)
        settings = {
            "rings": rings(layout, middle),
            "permittivities": solver_permittivities(spec, spec.band.centre_nm),
            "cell": [spec.region.width_um + 2 * (margin + pml), wedge + length + margin + 2 * pml],
            "source_y": -wedge - 0.4 * margin - middle,
            "monitor_y": length + 0.4 * margin - middle,
            # Read where the time-stepped equation is the frequency-domain one.
            "frequencies": (
                np.arcsin(np.pi * step * 1000 / wavelengths_nm) / (np.pi * step)
            ).tolist(),
            "profile": [x_um.tolist(), profile(spec, spec.band.centre_nm, x_um).tolist()],
            "guide": spec.input.width_um,
        } | {"resolution": RESOLUTION, "courant": COURANT, "pml": pml, "time": run_time}
        job.write_text(json.dumps(settings))
        launch = find_launch(read_settings({}))
        subprocess.run(
            [*launch.command, "-c", SCRIPT, WORKER, job, out],
            env=launch.environment,
            check=True,
            stdout=sys.stderr,
        )
        fields = dict(np.load(out))

    theirs = []
    for nm, device, straight in zip(
        wavelengths_nm, fields["device"], fields["straight"], strict=True
    ):
        modes = np.array([profile(spec, nm, fields["x"] - x) for x in spec.sensors.centres_um])
        amplitudes = fractional_matrix_power(modes @ modes.T, -0.5) @ modes @ device
        theirs.append(np.abs(amplitudes / (profile(spec, nm, fields["x"]) @ straight)) ** 2)
    ours = prismless.create_operator(spec, wavelengths_nm=wavelengths_nm).forward(run.density)
    norms = [
        float(prismless.objectives.nuclear_norm(f, spec.band.unknowns))
        for f in (ours, np.transpose(theirs))
    ]
    store(
        "meep_polygons",
        run.path.name,
        {
            "resolution_per_um": RESOLUTION,
            "run_time": run_time,
            "difference_in_F": distance(np.transpose(theirs), ours),
            "band_nuclear_norm": dict(zip(("fdfd", "meep"), norms, strict=True)),
        },
    )


if __name__ == "__main__":
    main(sys.argv[1], float(sys.argv[2]))
