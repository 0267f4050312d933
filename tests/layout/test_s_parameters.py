"""S-parameters at the exported cell's ports, and in the files that circuit simulators read."""

import shutil

import klayout.db as kdb
import numpy as np
import pytest
import skrf
from scipy.constants import speed_of_light

import prismless
from prismless.workflows.scattering import SParameters, s_parameters
from support import command, difference, refusal, tiny_spec

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def straight_guide(tmp_path_factory):
    spec = tiny_spec(
        band={"unknowns": 1},
        input={"wedge_length_um": 0.0, "width_um": 0.2},
        region={"width_um": 0.8},
        sensors={"count": 1, "width_um": 0.2},
    )
    x_um = (np.indices(spec.region.shape)[0] + 0.5) * spec.region.pixel_nm / 1000 - 0.4
    return prismless.adopt(spec, 1.0 * (np.abs(x_um) < 0.1), tmp_path_factory.mktemp("s") / "run")


@pytest.fixture(scope="module")
def scattered(jagged_run):
    return s_parameters(jagged_run)


@pytest.mark.parametrize("leads", [{}, {"guide_length_um": 150, "port_width_um": 0.3}])
def test_a_guide_has_the_phase_and_the_delay_of_its_drawn_length(straight_guide, tmp_path, leads):
    spec, result = straight_guide.spec, s_parameters(straight_guide, **leads)
    layout = kdb.Layout()
    layout.read(str(prismless.export(straight_guide, tmp_path / "cell.gds", **leads).path))
    solid = kdb.Region(layout.top_cell().shapes(layout.layer(1, 0)))
    step_nm, box = 50, solid.bbox()
    slices = (kdb.Box(-999, y, 999, y + step_nm) for y in range(box.bottom, box.top, step_nm))
    widths_nm, counts = np.unique(
        [(solid & kdb.Region(each)).area() / step_nm for each in slices], return_counts=True
    )

    def phase(nm):  # by the closed form of a 2D guide's index, slice by slice
        indices = [spec.guide_index(width / 1000, 1, nm) for width in widths_nm]
        return 2 * np.pi / nm * step_nm * counts @ indices

    for place in (0, len(result.wavelengths_nm) // 2, -1):
        expected = np.exp(1j * phase(result.wavelengths_nm[place]))
        # The solver's grid errs by about 1 % of the 10 radians inside the region.
        assert result.matrix[place, 1, 0] == pytest.approx(expected, abs=0.15)

    result.save(tmp_path / "guide.s2p")
    network = skrf.Network(str(tmp_path / "guide.s2p"))
    middle = len(network.f) // 2
    nm = 1e9 * speed_of_light / network.f[middle]
    delay = (phase(nm - 0.5) - phase(nm + 0.5)) * nm**2 / (2e9 * np.pi * speed_of_light)
    assert network.s21.group_delay[middle].real.item() == pytest.approx(delay, rel=0.02)


def test_bends_add_their_own_length_and_take_no_light(jagged_run, scattered):
    assert difference(np.abs(scattered.matrix[:, 1:, 0].T) ** 2, jagged_run.response) < 1e-3
    spec, pitch_um = jagged_run.spec, 4.0
    fanned = s_parameters(jagged_run, port_pitch_um=pitch_um)
    assert np.abs(fanned.matrix[0]) == pytest.approx(np.abs(scattered.matrix[0]))
    # Three sensors: the middle lead is straight, and a raised cosine is longer by π²s²/(16L), to
    # within 3π²s²/(64L²) of that, which is 2 %.
    shift_um = pitch_um - spec.sensors.width_um - spec.sensors.gap_um
    bend_um = np.ceil(np.pi * np.sqrt(20 * shift_um / 2))
    nm = scattered.wavelengths_nm[0]
    beta = 2000 * np.pi / nm * spec.guide_index(spec.sensors.width_um, 1, nm)
    added = fanned.matrix[0, 1:, 0] / scattered.matrix[0, 1:, 0]
    expected = np.exp(1j * beta * np.pi**2 * shift_um**2 / (16 * bend_um))
    assert added[[0, 2]] / added[1] == pytest.approx([expected] * 2, abs=0.1)


@pytest.mark.parametrize("ports", [2, 5])  # Touchstone orders two ports in a way of their own
def test_each_file_holds_the_matrix_in_its_own_sign_of_time(tmp_path, ports):
    nm, rng = np.linspace(1500, 1600, 7), np.random.default_rng(0)
    matrix = rng.normal(size=(7, ports, ports, 2)) @ [1, 1j]
    result = SParameters(nm, matrix, tuple(f"o{n + 1}" for n in range(ports)), "TE")
    result.save(tmp_path / f"a.s{ports}p")
    network = skrf.Network(str(tmp_path / f"a.s{ports}p"))
    assert 1e9 * speed_of_light / network.f == pytest.approx(nm[::-1])
    assert network.s.conj()[::-1] == pytest.approx(matrix, abs=1e-7)
    assert "exp(+j omega t)" in network.comments

    result.save(tmp_path / "a.sparam")
    lines = (tmp_path / "a.sparam").read_text().splitlines()
    assert len(lines) == 9 * ports**2
    assert lines[9:11] == ["('port 2','TE',1,'port 1',1,'transmission')", "(7,3)"]
    hertz, magnitude, phase = np.loadtxt(lines[11:18]).T
    assert hertz == pytest.approx(network.f)
    assert magnitude * np.exp(1j * phase) == pytest.approx(matrix[::-1, 1, 0])


def test_the_command_names_the_right_suffix_and_leaves_a_tuner_out(jagged_run, scattered, tmp_path):
    run = shutil.copytree(jagged_run.path, tmp_path / "run")
    with (run / "spec.toml").open("a") as spec:
        spec.write('[tuner]\nkind = "mzi"\nfsr_nm = 20\nstates = 4\n')
    assert "chip.s4p for Touchstone" in refusal("export", run, "--out", tmp_path / "chip.s7p")
    result = command("export", run, "--out", tmp_path / "chip.s4p")
    assert "without the tuner" in result.stdout, result.stderr
    network = skrf.Network(str(tmp_path / "chip.s4p"))
    assert "without the tuner" in network.comments
    assert network.s.conj()[::-1] == pytest.approx(scattered.matrix, abs=1e-7)
    assert "--overwrite" in refusal("export", run, "--out", tmp_path / "chip.s4p")


def test_sax_puts_it_between_two_grating_couplers(example, scattered, tmp_path):
    scattered.save(tmp_path / "chip.s4p")
    result = example("sax_circuit.py", "chip.s4p", "o3", "circuit.csv")
    assert result.returncode == 0, result.stderr
    table = np.loadtxt(tmp_path / "circuit.csv", delimiter=",", skiprows=1)
    nm, transmission, _ = table[:: (len(table) - 1) // 20].T
    s = scattered.matrix[:: (len(scattered.matrix) - 1) // 20][:, [0, 2]][:, :, [0, 2]]
    # By hand: the example's couplers and guides, and the sum of all bounces between them.
    coupler = 10 ** (-3 / 20) * 2 ** (-(((nm - 1550) / 30) ** 2) / 2)
    guide = np.exp(2j * np.pi * 100_000 * (4.19 / nm - (4.19 - 2.445) / 1550))[:, None, None]
    outgoing = np.linalg.solve(np.eye(2) - 0.1 * guide**2 * s, s)
    assert transmission == pytest.approx(np.abs(coupler**2 * outgoing[:, 1, 0]) ** 2, rel=1e-4)
