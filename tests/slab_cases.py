"""3D devices with known answers, for the tests and the benchmarks."""

import klayout.db as kdb
import numpy as np

from prismless import create_operator, load_spec
from prismless.backend import Layers, Stack, solve_mode
from prismless.device.geometry import pixel_edges
from prismless.device.slab.modes import guide_section
from prismless.layout.polygons import to_vertices
from prismless.layout.raster import rasterise

Y_BRANCH_NM = [1500, 1548.4, 1600]
Y_BRANCH_POWERS = [0.4719, 0.4813, 0.4807]  # in each arm; SiEPIC's e-beam kit, from Lumerical
CROSSING_WIDTH_UM = 0.655  # where a silicon strip's TM mode has the index of its second TE mode


def straight(length_um=0.4, **changes):
    """The standard strip, running straight through a region; and its density."""
    spec = (
        load_spec("quick-3d")
        .updated(
            band={"min_nm": 1530, "max_nm": 1565, "unknowns": 1},
            input={"wedge_length_um": 0.0},
            region={"width_um": 0.8, "length_um": length_um},
            sensors={"count": 1},
            fabrication={"rules": None},
        )
        .updated(**changes)
    )
    inside = np.abs(pixel_edges(spec)[0][1:] - 0.005) < spec.input.width_um / 2
    return spec, np.repeat(inside[:, None], spec.region.shape[1], axis=1).astype(float)


def stepped_strip_indices(polarization, resolution_per_um):
    """The strip's effective and group index at 1550 nm, from the phase that 0.2 µm of it adds."""
    wavelengths_nm, amplitudes = np.array([1545.0, 1555.0]), []
    simulation = {"polarization": polarization, "resolution_per_um": resolution_per_um}
    for length_um in (0.2, 0.4):
        spec, density = straight(length_um, simulation=simulation)
        with create_operator(spec, None, wavelengths_nm, options={"threads": 1}) as operator:
            amplitudes.append(operator.amplitudes(density)[:, 0])
    constants = np.angle(amplitudes[1] / amplitudes[0]) / 0.2  # under π, so nothing wraps
    wavenumbers = 2000 * np.pi / wavelengths_nm
    return constants.mean() / wavenumbers.mean(), (np.diff(constants) / np.diff(wavenumbers)).item()


def y_branch(folder):
    """SiEPIC's Y-branch as a spec and a density. Its light goes along +x, and ours along +y."""
    spec = load_spec("quick-3d").updated(
        band={"unknowns": 1},
        input={"wedge_length_um": 0.0},
        region={"width_um": 6.4, "length_um": 14.8},
        sensors={"count": 2, "gap_um": 5.0},
    )
    layout = kdb.Layout()
    layout.read(str(folder / "y_500.gds"))
    solid = kdb.Region(layout.top_cell().begin_shapes_rec(layout.layer(1, 0))).merged()
    return spec, rasterise(
        [ring[:, ::-1] + [0, 7.4] for ring in to_vertices(solid, layout.dbu)], spec
    )


def y_branch_s_matrix(folder):
    """Lumerical's S-matrix at `Y_BRANCH_NM`, shape (wavelengths, 3, 3)."""
    lines = (folder / "te-220-500.sparam").read_text().splitlines()
    blocks = np.loadtxt(line for line in lines if not line.startswith("(")).reshape(3, 3, -1, 3)
    rows = [np.abs(299792458e9 / blocks[0, 0, :, 0] - nm).argmin() for nm in Y_BRANCH_NM]
    return (blocks[..., 1] * np.exp(1j * blocks[..., 2]))[:, :, rows].T


def crossing_strip_indices(degrees, resolution_per_um):
    """The first three modes' indices at 1550 nm, descending, of a strip with sloped walls."""
    stack = Stack(load_spec("quick-3d").updated(materials={"sidewall_degrees": degrees}))
    pitch_um = 1 / resolution_per_um
    nodes_um = np.arange(-1.2, 1.2, pitch_um)
    layers, materials = stack.layers(pitch_um, 1.0), stack.permittivities(1550)
    if stack.mirrored:  # the whole stack, which holds both polarisations
        planes_um = np.concatenate([-layers.planes_um[:0:-1], layers.planes_um])
        layers = Layers(planes_um, "electric", layers.face_um)
    section = guide_section(nodes_um, 0.0, CROSSING_WIDTH_UM, layers, materials)
    modes = [(True, 1), (True, 2), (False, 1)]
    return sorted(
        (solve_mode(section, 2 * np.pi / 1.55, *mode).index for mode in modes), reverse=True
    )
