"""A frame for each wavelength, as an array or a folder."""

import struct
import zlib

import numpy as np
import pytest
from PIL import Image
from scipy.io import savemat

from labfiles.lab import AXIS, CLEAN, NAMES, SPAN, F, assert_clean, text
from prismless import FileOptions, InputError

RNG = np.random.default_rng(3)
STACK = RNG.integers(100, 60_000, (21, 6, 8), np.uint16)
FRAMES = RNG.integers(100, 60_000, (2, 6, 8), np.uint16)
FRAME = FRAMES[0]


def assert_pixels(result, frames=FRAME, stack=STACK):
    readings = frames.reshape(-1, stack[0].size).squeeze()
    assert_clean(result, readings, stack.reshape(21, -1).T)


@pytest.fixture
def saved(tmp_path):
    def save(name, array):
        path = tmp_path / name
        path.parent.mkdir(exist_ok=True)
        if path.suffix == ".npy":
            np.save(path, array)
        elif path.suffix == ".csv":
            np.savetxt(path, array, delimiter=",")
        else:
            Image.fromarray(array).save(path)
        return path

    return save


def test_arrays(solve):
    assert_pixels(solve(STACK, FRAME, **SPAN))
    assert_pixels(solve(STACK, FRAMES, **SPAN), FRAMES)
    assert_pixels(solve(STACK, FRAME.ravel(), **SPAN))


@pytest.mark.parametrize("name", ["v.npy", "v.csv", "v.png", "v.tif", "v.pgm"])
def test_a_stack_either_way_round_with_a_frame_of_any_format(solve, saved, name):
    for stack in (STACK, np.moveaxis(STACK, 0, -1)):
        assert_pixels(solve(saved("stack.npy", stack), saved(name, FRAME), **SPAN))


def test_a_mat_file_with_its_wavelengths_and_a_dark(solve, tmp_path):
    path = tmp_path / "all.mat"
    cube = np.moveaxis(STACK, 0, -1) + 50.0
    savemat(path, {"cube": cube, "lambda": AXIS, "dark": np.full((6, 8), 50), "v": FRAME + 50.0})
    assert_pixels(solve(path, path, dark=path, files=FileOptions(readings_key="v")))


def test_a_stack_beside_a_matrix_and_readings_that_are_sensors_already(solve, saved, tmp_path):
    np.savez(tmp_path / "all.npz", cube=STACK, wl=AXIS, mask=np.ones((3, 3)))
    assert_pixels(solve(tmp_path / "all.npz", FRAME))
    assert_pixels(solve(STACK, saved("v.csv", FRAMES.reshape(2, -1)), **SPAN), FRAMES)
    assert_pixels(solve(STACK, np.moveaxis(FRAMES, 0, -1), **SPAN), FRAMES)


def test_the_pages_of_a_tiff(solve, tmp_path):
    first, *others = map(Image.fromarray, STACK)
    first.save(tmp_path / "stack.tif", save_all=True, append_images=others)
    assert_pixels(solve(tmp_path / "stack.tif", FRAME, **SPAN))


@pytest.mark.parametrize("suffix", ["png", "tif", "npy", "csv"])
def test_a_folder_named_by_wavelength(solve, saved, tmp_path, suffix):
    for wavelength, frame in zip(AXIS, STACK, strict=True):
        saved(f"stack/chip7_{wavelength:g}nm.{suffix}", frame)
    dark = saved(f"stack/dark.{suffix}", 0 * FRAME)
    for number, frame in enumerate(FRAMES):
        saved(f"light/shot{number}.{suffix}", frame)
    assert_pixels(solve(tmp_path / "stack", tmp_path / "light", dark=dark), FRAMES)
    with pytest.raises(InputError, match="not the wavelengths given"):
        solve(tmp_path / "stack", FRAME, wavelengths_nm="1500:1600")


def test_a_folder_of_numbered_colour_frames(solve, saved, tmp_path):
    stack = RNG.integers(1, 250, (22, 4, 5, 3), np.uint8)
    for number, frame in enumerate(stack[:21], 400):
        saved(f"stack/img_{number}.png", frame)
    reading = saved("v.png", stack[21])
    with pytest.raises(InputError, match="wavelengths_nm="):
        solve(tmp_path / "stack", reading)  # 400 to 420 are not taken for nanometres
    assert_pixels(solve(tmp_path / "stack", reading, **SPAN), stack[21], stack[:21])
    saved("stack/white.png", stack[0])
    with pytest.raises(InputError, match="white is not named like the other frames"):
        solve(tmp_path / "stack", reading, **SPAN)


def test_a_folder_with_the_readings_of_each_wavelength(solve, write, tmp_path):
    for wavelength, column in zip(AXIS, F.T, strict=True):
        write(f"sweep/{wavelength:.1f}nm.csv", text([NAMES, column]))
    assert_clean(solve(tmp_path / "sweep"))


def test_crop_and_binning(solve):
    def binned(frames):  # rows 1 to 4 and columns 2 to 7; the odd row 5 is left over
        return sum(frames[..., r:5:2, c::2] / 4 for r in (1, 2) for c in (2, 3))

    result = solve(STACK, FRAME, **SPAN, files=FileOptions(crop="1:6,2:", binning=2))
    assert_pixels(result, binned(FRAME), binned(STACK))
    assert "cropped to 1:5,2:8, binned 2 × 2" in result.sources[0]


def test_binning_does_not_hide_a_saturated_pixel(solve):
    frame = FRAME.copy()
    frame[2, 3] = 65535
    result = solve(STACK, frame, **SPAN, files=FileOptions(binning=2))
    assert "saturated, with 1 pixel at 65535" in result.warnings[0]


def test_a_cube_is_a_question(solve):
    cube = RNG.uniform(1, 2, (8, 8, 8))
    with pytest.raises(InputError, match="stack_axis="):
        solve(cube, cube[0], **SPAN)
    last = solve(np.moveaxis(cube, 0, -1), cube[0], **SPAN, files=FileOptions(stack_axis="last"))
    assert_clean(last, cube[0].ravel(), cube.reshape(8, -1).T, np.linspace(1550, 1570, 8))


@pytest.mark.parametrize(
    ("calibration", "readings", "options", "message"),
    [
        (STACK, FRAME.T, {}, "8 × 6 values, but the calibration's frames are 6 × 8"),
        (STACK, FRAME, {"crop": "0:7,0:8"}, "no bin of 1 in 0:7"),
        (STACK, FRAME, {"crop": "1,2,3,4"}, "is no crop"),
        (STACK, FRAME, {"binning": 7}, "no bin of 7"),
        (CLEAN, F[:, 0], {"binning": 2}, "no camera stack"),
        (CLEAN, FRAMES, {}, "an image or a stack"),
    ],
    ids=range(6),
)
def test_mistakes(solve, calibration, readings, options, message):
    with pytest.raises(InputError, match=message):
        solve(calibration, readings, **SPAN, files=FileOptions(**options))


def test_a_jpeg_is_doubted_and_a_cut_image_refused(solve, saved):
    result = solve(STACK, saved("v.jpg", (FRAME // 300).astype(np.uint8)), **SPAN)
    assert "JPEG" in result.warnings[0]
    path = saved("v.png", FRAME)
    path.write_bytes(path.read_bytes()[:60])
    with pytest.raises(InputError, match="v.png cannot be read"):
        solve(STACK, path, **SPAN)


def test_colour_of_16_bits_is_not_cut_to_8(solve, write):
    def chunk(kind, body):
        return (
            struct.pack(">I", len(body)) + kind + body + struct.pack(">I", zlib.crc32(kind + body))
        )

    rows = b"".join(b"\0" + np.repeat(row, 3).astype(">u2").tobytes() for row in FRAME)
    header = chunk(b"IHDR", struct.pack(">IIBBBBB", 8, 6, 16, 2, 0, 0, 0))
    png = b"\x89PNG\r\n\x1a\n" + header + chunk(b"IDAT", zlib.compress(rows)) + chunk(b"IEND", b"")
    with pytest.raises(InputError, match="16 bits for each colour"):
        solve(STACK, write("v.png", png), **SPAN)
