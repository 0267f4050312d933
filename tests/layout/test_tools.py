"""The exported cell in the tools that users lay chips out with: SiEPIC-Tools and gdsfactory."""

import csv
import re
import shutil

import klayout.db as kdb
import numpy as np
import pytest
from scipy.integrate import trapezoid
from scipy.io import savemat

import prismless
from prismless.device.ring import ring_design
from support import ROOT, command

pytestmark = pytest.mark.slow

DESIGN = ROOT / "examples" / "soi-220-3d-robust"  # six sensors, two of them dark
FANNED_OUT = {"port_pitch_um": 4, "port_width_um": 0.5}
RING = '[tuner]\nkind = "ring"\nfsr_nm = 12\nlinewidth_nm = 0.2\nstates = 72\n'


def layers_of(path):
    layout = kdb.Layout()
    layout.read(str(path))
    top = max(layout.top_cells(), key=lambda cell: cell.bbox().area())
    return lambda *layer: kdb.Region(top.begin_shapes_rec(layout.layer(*layer))).flatten()


def passes_siepics_rules(solid):
    checks = (solid.width_check, solid.space_check)
    return all(check(69, False, kdb.Region.Euclidian, 80).is_empty() for check in checks)


def edited_design(folder, edit):
    spec_file = shutil.copytree(DESIGN, folder / "run") / "spec.toml"
    spec_file.write_text(edit(spec_file.read_text()))
    return prismless.open_run(folder / "run")


def test_siepic_connects_every_port_and_verifies_the_test_layout(example, tmp_path):
    prismless.export(DESIGN, tmp_path / "cell.gds", **FANNED_OUT)
    result = example("siepic_layout.py", "cell.gds", "Ada")
    assert result.returncode == 0 and "found 0 errors" in result.stdout, result.stderr
    layer = layers_of(tmp_path / "EBeam_Ada.oas")
    solid = layer(1, 0)
    # The rest of the foundry's deck: pins wholly on silicon, and all within the floor plan.
    assert layer(1, 10).not_inside(solid).is_empty()
    assert (solid - layer(99, 0)).is_empty() and layer(68, 0).merged(False, 2).is_empty()
    assert passes_siepics_rules(solid)


def test_siepic_rejects_the_cell_without_its_outline(example, tmp_path):
    prismless.export(DESIGN, tmp_path / "cell.gds", outline_layer=(69, 0), **FANNED_OUT)
    result = example("siepic_layout.py", "cell.gds", "Ada")
    assert result.returncode == 1 and re.search("found [1-9][0-9]* errors", result.stdout)


def test_a_device_that_does_not_suit_the_couplers_is_refused(example, tmp_path):
    spec = prismless.load_spec("sin-400").updated(
        band={"min_nm": 780, "max_nm": 820, "unknowns": 1},
        input={"width_um": 0.4, "wedge_length_um": 0.0},
        region={"width_um": 1.6, "length_um": 0.4},
        sensors={"count": 1, "width_um": 0.4},
        simulation={"resolution_per_um": 20},
    )
    run = prismless.adopt(spec, np.ones(spec.region.shape), tmp_path / "run")
    prismless.export(run, tmp_path / "cell.gds", **FANNED_OUT)
    result = example("siepic_layout.py", "cell.gds", "Ada")
    assert result.returncode == 1 and not list(tmp_path.glob("EBeam*"))
    assert "780 to 820 nm; it is made of nitride; it is 400 nm thick" in result.stderr


def whole_chip(example, run, folder):
    """The chip's layers; and for each piece of silicon that has couplers, what they carry."""
    prismless.export(run, folder / "cell.gds", terminate_dark=True, **FANNED_OUT)
    result = example("whole_chip.py", "cell.gds", "chip.gds")
    assert result.returncode == 0, result.stdout + result.stderr
    layer = layers_of(folder / "chip.gds")
    assert passes_siepics_rules(layer(1, 0))
    # A pin straddles the end of its guide, so it is on silicon only if a route goes on from it.
    pins = layer(1, 10).interacting(layer(68, 0))
    assert pins.count() >= 5 and pins.not_inside(layer(1, 0)).is_empty()
    with (folder / "chip.csv").open() as table:
        fibres = {127_000 * (int(r["fibre"]) - 1): r["carries"] for r in csv.DictReader(table)}
    pieces = sorted(layer(1, 0).each_merged(), key=lambda piece: piece.bbox().left)
    joined = [[name for x, name in fibres.items() if p.inside(kdb.Point(x, 0))] for p in pieces]
    return layer, list(filter(None, joined))


def test_a_whole_chip_has_the_tuners_ring_and_its_heater(example, tmp_path):
    run = edited_design(tmp_path, lambda text: text + RING)
    layer, joined = whole_chip(example, run, tmp_path)
    lit = [f"sensor_{number}" for number in (1, 3, 4, 5)]
    assert joined == [["loop_back_in", "loop_back_out"], ["ring_through", "input"], lit]
    (ring,) = layer(1, 0).merged().inside(layer(47, 0).sized(3000)).each()
    wanted = ring_design(run.spec)
    assert ring.perimeter() / 2000 == pytest.approx(2 * np.pi * wanted.radius_um, rel=1e-3)
    (heater,) = layer(47, 0).each_merged()
    assert not heater.holes() and layer(49, 0).merged().count() == 2  # one way from pad to pad

    # SiEPIC's kit has a half ring of radius 10 µm at a gap of 100 nm, by Lumerical's FDTD, whose
    # bus keeps 0.958 of the field. Coupling goes as the radius and as exp(−2·gap/112 nm).
    gap_nm = min(pair.distance() for pair in layer(1, 0).separation_check(kdb.Region(ring), 300))
    scaled = (1 - 0.958**2) * wanted.radius_um / 10 * np.exp(-2 * (gap_nm - 100) / 112)
    assert scaled == pytest.approx(wanted.coupling, rel=0.1)  # the kit's figure includes loss


def test_from_a_whole_chip_to_a_spectrum(example, tmp_path, monkeypatch):
    """Sweep, loop-back, calibrate, reconstruct, with made-up files in the test station's form."""
    monkeypatch.chdir(tmp_path)
    run = prismless.open_run(DESIGN)
    _, (loop_back, (feed, *sensors)) = whole_chip(example, run, tmp_path)
    assert (loop_back, feed) == (["loop_back_in", "loop_back_out"], "input")
    nm, rng = run.wavelengths_nm, np.random.default_rng(0)
    device = run.response[[int(name.removeprefix("sensor_")) - 1 for name in sensors]]
    couplers = 0.1 * np.exp(-(((nm - 1540) / 25) ** 2))  # a pair: 10 dB at best, and off centre
    laser_mw = 2

    def sweep(name, transmissions):
        dbm = 10 * np.log10(laser_mw * transmissions * rng.normal(1, 0.002, transmissions.shape))
        savemat(name, {"scandata": {"wavelength": 1e-9 * nm, "power": dbm.T}})
        return name

    def succeed(*words):
        result = command(*words)
        assert result.returncode == 0, result.stderr

    # The station has three detectors, so the outputs take two sweeps.
    sweeps = [sweep("a.mat", couplers * device[:2]), sweep("b.mat", couplers * device[2:])]
    loop = sweep("loop.mat", couplers[None])
    succeed("calibrate", *sweeps, "--join", "--source-power", loop, "--out", "device.csv")
    found = np.loadtxt("device.csv", delimiter=",", skiprows=2)
    assert pytest.approx(device, rel=0.015) == found[:, 1:].T  # five σ of two sweeps' noise

    succeed("calibrate", *sweeps, "--join", "--source-power", laser_mw, "--out", "fibre.csv")
    lamp = 0.5 + np.exp(-(((nm - 1552) / 16) ** 2))
    np.savetxt(
        "readings.csv", [trapezoid(lamp * couplers * device, nm) / np.ptp(nm)], delimiter=","
    )
    succeed("reconstruct", "fibre.csv", "readings.csv", "--method", "gp", "--out", "lamp.npz")
    with np.load("lamp.npz") as spectrum:
        error = spectrum["power"].ravel() - np.interp(spectrum["wavelength_nm"], nm, lamp)
    # Four readings cannot hold all of its shape. Left in, the couplers would cost 90 %.
    assert np.sqrt(np.mean(error**2)) < 0.05 * lamp.mean()
