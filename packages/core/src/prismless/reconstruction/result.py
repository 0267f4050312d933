"""What a reconstruction returns."""

import csv
import html
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from prismless.arrays import BoolArray, FloatArray
from prismless.files import atomic_path, check_output, write_arrays, write_csv
from prismless.reconstruction.comparison import Comparison, compare
from prismless.reconstruction.problem import Line
from prismless.symbols import printable

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FORMAT = 1
"""The version of the .npz that `save` writes."""

_FOR_EACH_SPECTRUM = (
    *("power", "std", "method", "misfit", "noise_level"),
    *("length_scale_nm", "alpha", "lines", "shift_nm"),
)
_LINE_COLUMNS = (
    *("wavelength_nm", "wavelength_std_nm", "power", "power_std", "width_nm", "width_std_nm"),
)
_LINES_SHOWN = 8  # in a summary
_OTHER_UNIT = 3  # a reference that is off by more than this factor is taken to be in another unit


@dataclass(frozen=True, eq=False, repr=False)
class Reconstruction:
    """One spectrum, or many: then every per-spectrum attribute gains a leading axis.

    `result[i]` is the i-th of many.

    Attributes:
        wavelengths_nm: Ascending, shape (wavelengths,).
        weights: Quadrature weights that sum to 1, shape (wavelengths,).
        power: The spectrum, in the readings' unit divided by the response's. Its mean over the
            band, `power @ weights`, is the total input power; divide by the band's width in nm
            for power per nm.
        std: One standard deviation of `power`; None if the method gives none.
        method: The estimator that gave the spectrum, which is never "auto".
        misfit: ‖predicted − measured readings‖ / ‖measured readings‖.
        noise_level: The learnt noise as a share of a typical reading.
        length_scale_nm: The learnt distance over which the smooth part changes.
        alpha: The regularisation that a linear method used.
        lines: The lines found. Each has `wavelength_nm`, `power` and `width_nm`, and their standard
            deviations `wavelength_std_nm`, `power_std` and `width_std_nm`.
        reference: A known spectrum at `wavelengths_nm`, if one was given; NaN where it is unknown.
            Many spectra may share one.
        warnings: Reasons to distrust the result.
        sources: One sentence on how each file was read.
        names: The readings' names, where there are many and their file named them.
        blind: Where no sensor responds, shape (wavelengths,); None if there is no such place.
        shift_nm: How far a pilot laser showed the chip's response to have moved; None without one.
        inputs: The files that were read, which `save` and `save_lines` never replace.

    `noise_level`, `length_scale_nm` and `alpha` are NaN where the method has no such thing.
    """

    wavelengths_nm: FloatArray
    weights: FloatArray
    power: FloatArray
    std: FloatArray | None
    method: str | tuple[str, ...]
    misfit: float | FloatArray
    noise_level: float | FloatArray
    length_scale_nm: float | FloatArray
    alpha: float | FloatArray
    lines: tuple[Line, ...] | tuple[tuple[Line, ...], ...]
    reference: FloatArray | None = None
    warnings: tuple[str, ...] = ()
    sources: tuple[str, ...] = ()
    names: tuple[str, ...] = ()
    blind: BoolArray | None = None
    shift_nm: float | FloatArray | None = None
    inputs: tuple[Path, ...] = ()

    def __getitem__(self, index: int) -> "Reconstruction":
        if self.power.ndim == 1:
            raise TypeError("This reconstruction holds a single spectrum.")
        chosen: dict[str, Any] = dict(vars(self), names=())
        chosen.pop("_comparison", None)
        for name in _FOR_EACH_SPECTRUM:
            if chosen[name] is not None:
                chosen[name] = chosen[name][index]
        if self.reference is not None and self.reference.ndim == 2:
            chosen["reference"] = self.reference[index]
        return Reconstruction(**chosen)

    @property
    def error(self) -> float | FloatArray | None:
        """The root-mean-square difference from `reference`, divided by the latter's own."""
        return self._comparison.error if self._comparison else None

    @property
    def shape_error(self) -> float | FloatArray | None:
        """The same once `power` is scaled to fit `reference` best, so their units may differ."""
        return self._comparison.shape_error if self._comparison else None

    @property
    def factor(self) -> float | FloatArray | None:
        """That scale: `power` ≈ `factor` × `reference`."""
        return self._comparison.factor if self._comparison else None

    @cached_property
    def _comparison(self) -> Comparison | None:
        if self.reference is None:
            return None
        return compare(self.power, self.reference, self.weights, self.wavelengths_nm)

    def _unit_factor(self) -> float:
        """The typical `factor` if the reference seems to be in another unit, or else 1."""
        factors = np.atleast_1d(np.array(self.factor, float))
        typical = 1.0 if np.isnan(factors).all() else float(np.nanmedian(factors))
        return 1.0 if 1 / _OTHER_UNIT <= typical <= _OTHER_UNIT else typical

    def summary(self) -> str:
        """Say in a few lines what was chosen and how well it fits."""
        if self.power.ndim == 1:
            rows, prefix = [f"method: {self.method}"], ""
        else:
            counts = ", ".join(f"{name} ({n})" for name, n in Counter(self.method).most_common())
            rows, prefix = [f"{len(self.power)} spectra; methods: {counts}"], "median "
        error = self.error if self._unit_factor() == 1 else None
        for label, values, form in (
            ("misfit to the readings", 100 * self.misfit, "{:.2g} %"),
            ("learnt noise", 100 * self.noise_level, "{:.2g} %"),
            ("learnt length scale", self.length_scale_nm, "{:.3g} nm"),
            ("alpha", self.alpha, "{:.3g}"),
            ("shift that the pilot shows", np.array(self.shift_nm, float), "{:+.4g} nm"),
            ("total power", self.power @ self.weights, "{:.4g}"),
            ("error against the reference", 100 * np.array(error, float), "{:.3g} %"),
            ("error in shape", 100 * np.array(self.shape_error, float), "{:.3g} %"),
            ("factor, spectrum ÷ reference", np.array(self.factor, float), "{:.4g}"),
        ):
            if not np.isnan(values).all():
                rows.append(f"{prefix}{label}: {form.format(np.nanmedian(values))}")
        if self._comparison and np.isnan(np.array(self.reference)).any():
            first, last = self._comparison.band_nm
            rows.append(f"compared over {first:.6g} to {last:.6g} nm, where the reference is known")
        lines = [line for line in self.lines if isinstance(line, Line)]
        strongest = sorted(lines, key=lambda line: -abs(line.power))[:_LINES_SHOWN]
        rows += map(_described, sorted(strongest, key=lambda line: line.wavelength_nm))
        if len(lines) > len(strongest):
            rows.append(f"and {len(lines) - len(strongest)} weaker lines")
        if self.power.ndim == 2 and (count := len(self._numbered_lines())):
            rows.append(f"{count} lines in {sum(map(bool, self.lines))} of the spectra")
        return "\n".join(rows)

    def _numbered_lines(self) -> list[tuple[int, Line]]:
        """Every line, with the index of its spectrum."""
        each: Any = [self.lines] if self.power.ndim == 1 else self.lines
        return [(index, line) for index, lines in enumerate(each) for line in lines]

    def save_lines(self, path: str | Path, *, overwrite: bool = False) -> None:
        """Write a CSV file with a row a line: its set, centre, power and width, and their std."""
        check_output(Path(path), overwrite, self.inputs)
        rows = []
        for index, line in self._numbered_lines():
            values = [float(getattr(line, column)) for column in _LINE_COLUMNS]
            cells = ["" if np.isnan(value) else value for value in values]
            rows.append([self.names[index] if self.names else index + 1, *cells])
        write_csv(Path(path), ["set", *_LINE_COLUMNS], rows)

    def save(self, path: str | Path, *, overwrite: bool = False) -> None:
        """Write a CSV file with a row a wavelength, or arrays if the name ends in .npz."""
        path = Path(path)
        check_output(path, overwrite, self.inputs)
        columns: dict[str, Any] = {"power": self.power} | (
            {} if self.std is None else {"std": self.std}
        )
        if path.suffix.lower() == ".npz":
            names: dict[str, Any] = {"names": np.array(self.names)} if self.names else {}
            axis = {"format": FORMAT, "wavelength_nm": self.wavelengths_nm}
            write_arrays(path, {**axis, **columns, **names})
            return
        header = list(columns)
        if self.power.ndim == 2:
            labels = self.names or range(1, len(self.power) + 1)
            header = [f"{column}_{label}" for label in labels for column in columns]
        tables = [np.atleast_2d(values) for values in columns.values()]
        # Twelve digits drop the dust that a change of unit leaves on a wavelength.
        row_format = "%.12g" + ",%.9g" * len(header) + "\n"
        with (
            atomic_path(path) as temporary,
            temporary.open("w", encoding="utf-8", newline="") as file,
        ):
            # A set's name follows "power_", so no spreadsheet takes it for a formula.
            csv.writer(file, lineterminator="\n").writerow(["wavelength_nm", *header])
            for index, wavelength in enumerate(self.wavelengths_nm):
                row = np.column_stack([table[:, index] for table in tables]).ravel()
                file.write(row_format % (wavelength, *row.tolist()))

    def plot(self) -> "Figure":
        """Draw the spectrum with its 95 % band and the reference, or an image of many spectra."""
        from prismless.reconstruction.plot import (
            MOST_CURVES,
            SpectrumCurve,
            draw_curves,
            draw_series,
        )

        if self.power.ndim == 2 and len(self.power) > MOST_CURVES:
            return draw_series(self.wavelengths_nm, self.power)
        factor = self._unit_factor()

        def verdict(one: Reconstruction) -> str:
            if one.error is None or one.shape_error is None:
                return ""
            if factor == 1:
                return f"; error {100 * one.error:.3g} %"
            return f"; error in shape {100 * one.shape_error:.3g} %"

        if self.power.ndim == 1:
            title = f"Misfit to the readings {100 * self.misfit:.2g} %{verdict(self)}"
            curves = [SpectrumCurve(f"Reconstruction ({self.method})", self.power, self.std)]
        else:
            title, curves = "", []
            for index in range(len(self.power)):
                one, name = self[index], self.names[index] if self.names else index + 1
                curves.append(
                    SpectrumCurve(f"Set {name} ({one.method}{verdict(one)})", one.power, one.std)
                )
        label = "Reference" if factor == 1 else f"Reference × {factor:.3g}"
        reference = (
            None if self.reference is None else SpectrumCurve(label, factor * self.reference)
        )
        return draw_curves(self.wavelengths_nm, curves, title, reference, self.blind)

    def __repr__(self) -> str:
        warnings = (f"warning: {text}" for text in self.warnings)
        return printable("\n".join([self.summary(), *warnings]))

    def _repr_html_(self) -> str:
        from prismless.reconstruction.plot import as_image_tag

        picture = as_image_tag(self.plot(), "The reconstructed spectrum")
        return f"{picture}<pre>{html.escape(repr(self))}</pre>"


def joined(parts: Sequence[Reconstruction], rows: Sequence[Sequence[int]]) -> Reconstruction:
    """Put together series that were reconstructed apart. `rows` are each one's places in the whole.

    Of warnings that differ only in their numbers, the first is kept.
    """
    if len(parts) == 1:
        return parts[0]
    order, fields = np.argsort(np.concatenate(rows)), dict[str, Any]()
    for name in _FOR_EACH_SPECTRUM:
        values = [getattr(part, name) for part in parts]
        if isinstance(values[0], tuple):
            flat = [value for each in values for value in each]
            fields[name] = tuple(flat[index] for index in order)
        elif values[0] is not None:
            fields[name] = np.concatenate(values)[order]
    warnings: dict[str, str] = {}
    for part, own in zip(parts, rows, strict=True):
        for text in part.warnings:
            is_general = all(text in other.warnings for other in parts)
            where = "" if is_general else f"At the temperature of set {own[0] + 1}: "
            warnings.setdefault(re.sub(r"[\d.]+", "", text), where + text)
    return replace(parts[0], **fields, warnings=tuple(warnings.values()))


def _described(line: Line) -> str:
    """One line of a summary, with as many decimals as its error bar calls for."""
    std = line.wavelength_std_nm
    decimals = int(np.clip(1 - np.floor(np.log10(std)), 0, 6)) if std > 0 else 3
    doubt = f" ± {std:.{decimals}f}" if std > 0 else ""
    width = f", {line.width_nm:.2g} nm wide" if line.width_nm else ""
    kind = "line" if line.power > 0 else "dip"
    return f"{kind} at {line.wavelength_nm:.{decimals}f}{doubt} nm: power {line.power:.4g}{width}"
