"""S-parameters, read as the power |S|² that each output gets of the light in one input."""

import io
import re
from collections import defaultdict
from pathlib import Path

import numpy as np

from prismless.arrays import FloatArray
from prismless.errors import InputError
from prismless.labfiles.table import Contents, Table

TOUCHSTONE = r"(?i)(\s*![^\n]*\n)*\s*(\[version\]|# *[kmg]?hz +[syz] +(ma|db|ri)\b)"
"""The line of options, or of the version, below any comments."""

LUMERICAL = r"""(\s*\[[^\n]*\n)*\s*\(\s*['"][^\n]*transmission"""
"""The first block's heading, below any lines that place the ports."""


def touchstone(path: Path, text: str) -> Contents:
    """Read a Touchstone file of version 1 or 2."""
    from skrf.io.touchstone import Touchstone  # `skrf.Network` would first try to unpickle it

    def parse(lines: list[str]) -> Touchstone:
        file = io.StringIO("".join(lines))
        file.name = path.name  # its suffix gives the number of ports
        return Touchstone(file)

    network = parse(lines := f"{text}\n".splitlines(keepends=True))
    if network.noise is not None and len(network.f) == 1:
        # In a two-port, a fall in frequency begins noise data. A sweep in wavelength falls at once.
        rows = [line for line in lines if line.lstrip()[:1].isdigit()]
        network = parse([line for line in lines if not line.lstrip()[:1].isdigit()] + rows[::-1])
    ports = [f"port {number + 1}" for number in range(network.rank)]
    power = np.abs(network.s) ** 2  # (frequencies, outputs, inputs)
    inputs = {
        port: {out: power[:, k, j] for k, out in enumerate(ports) if k != j or len(ports) == 1}
        for j, port in enumerate(ports)
    }
    return _by_input(path, network.f, inputs, ports[0])


def lumerical(path: Path, text: str) -> Contents:
    """Read an INTERCONNECT N-port file. A detector sees all modes, so a port's are added.

    Each block is ('output', 'mode', id, 'input', id, 'transmission'), then (rows, 3), then rows of
    a frequency in Hz, a magnitude and a phase.
    """
    _, *parts = re.split(r"""(?m)^\s*\((\s*['"].*)\)\s*\n\s*\(\s*(\d+)\s*,\s*\d+\s*\)""", text)
    blocks = []
    for heading, count, rows in zip(parts[::3], parts[1::3], parts[2::3], strict=True):
        output, _, _, port, mode = (word.strip("'\" ") for word in heading.split(",")[:5])
        numbers = np.loadtxt(io.StringIO(rows), ndmin=2)
        blocks.append((port, mode, output, numbers))
        if len(numbers) != int(count) or not np.array_equal(numbers[:, 0], blocks[0][3][:, 0]):
            raise InputError(
                f"{path}: the block ({heading}) is cut short, or has other frequencies than the "
                "first. Export the file again."
            )
    has_modes = len({mode for _, mode, _, _ in blocks}) > 1
    inputs: dict[str, dict[str, FloatArray]] = defaultdict(dict)
    for port, mode, output, numbers in blocks:
        if output != port:
            powers = inputs[f"{port} mode {mode}" if has_modes else port]
            powers[output] = powers.get(output, 0) + numbers[:, 1] ** 2
    # With several modes the user must say which one is lit.
    return _by_input(path, blocks[0][3][:, 0], inputs, "" if has_modes else blocks[0][0])


def _by_input(
    path: Path, hertz: FloatArray, inputs: dict[str, dict[str, FloatArray]], default: str
) -> Contents:
    """Return a table for each input, with a column of power for each output."""
    tables = {
        port: Table(
            str(path),
            np.column_stack([hertz, *powers.values()]),
            ("frequency (Hz)", *powers),
            value_label="(W)",
            notes=(f"|S|² for light into {port}",),
        )
        for port, powers in inputs.items()
    }
    return Contents(str(path), tables, default=default)
