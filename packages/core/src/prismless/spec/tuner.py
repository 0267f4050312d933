"""The [tuner] table: a tunable filter in front of the scatterer, and what each state passes.

A new kind of tuner needs its name and keys in `_KEYS`, and its formula in `Tuner.transmission`.
"""

import math
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator
from scipy.interpolate import PchipInterpolator

from prismless.arrays import FloatArray
from prismless.errors import InputError
from prismless.spec.sections import Count, Positive, Section

Share = Annotated[float, Field(ge=0, le=1)]

_KEYS = {
    "ring": ("fsr_nm", "linewidth_nm", "states"),
    "mzi": ("fsr_nm", "states"),
    "table": ("wavelengths_nm", "table"),
}
_USUAL_PEAK = 0.9  # of a ring's drop port or an interferometer's arm: a loss of half a dB
_ROWS_A_FEATURE = 3  # the narrowest feature that a table's rows can trace
_TABLE_NOISE = 0.02  # by which a measured transmission may leave [0, 1]
_HOW_TO_GIVE_A_TABLE = (
    "Give a column `wavelength_nm`, and a column for each state that runs from 0 to 1."
)


class Tuner(Section):
    """A ring's drop port, an unbalanced Mach-Zehnder, or a table of transmissions.

    A ring or an interferometer steps its phase evenly over one period. A table has one row of
    transmissions for each state, at its `wavelengths_nm`.
    """

    kind: Literal["ring", "mzi", "table"]
    fsr_nm: Positive | None = None
    linewidth_nm: Positive | None = None
    states: Count | None = None
    peak_transmission: Annotated[float, Field(gt=0, le=1, strict=True)] | None = None
    wavelengths_nm: tuple[Positive, ...] | None = None
    table: tuple[tuple[Share, ...], ...] | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        needed = _KEYS[self.kind]
        optional = "states" if self.kind == "table" else "peak_transmission"
        for key, value in self:
            if value is None and key in needed:
                wanted = "file" if self.kind == "table" else key
                raise ValueError(f'tuner.{wanted} is missing. kind = "{self.kind}" needs it.')
            if value is not None and key not in ("kind", optional, *needed):
                raise ValueError(f'tuner.{key} has no meaning for kind = "{self.kind}". Remove it.')
        if self.fsr_nm and self.linewidth_nm and 2 * self.linewidth_nm > self.fsr_nm:
            raise ValueError(
                f"tuner.linewidth_nm = {self.linewidth_nm:g} is over half of tuner.fsr_nm, so the "
                f'lines would merge. Use at most {self.fsr_nm / 2:g}, or kind = "mzi".'
            )
        if self.table is not None and self.wavelengths_nm is not None:
            if {len(row) for row in self.table} != {len(self.wavelengths_nm)}:
                raise ValueError(
                    "tuner.table needs a row for each state, as long as tuner.wavelengths_nm."
                )
            if len(self.wavelengths_nm) < 2 or (np.diff(self.wavelengths_nm) <= 0).any():
                raise ValueError("tuner.wavelengths_nm must hold two or more, rising. Sort them.")
            if self.states not in (None, len(self.table)):
                raise ValueError(
                    f"tuner.states = {self.states}, but the table has {len(self.table)}. "
                    "Remove tuner.states."
                )
        return self

    @property
    def state_count(self) -> int:
        """How many settings are read, one after another, for one spectrum."""
        return self.states or len(self.table or ())

    @property
    def peak(self) -> float:
        """The most that any state passes."""
        if self.table is not None:
            return max(map(max, self.table))
        return self.peak_transmission or _USUAL_PEAK

    @property
    def feature_nm(self) -> float:
        """The full width of the narrowest feature in any state's transmission."""
        if self.fsr_nm is not None:
            return self.linewidth_nm or self.fsr_nm / 2
        return _ROWS_A_FEATURE * float(np.median(np.diff(self.wavelengths_nm or ())))

    def transmission(
        self, wavelengths_nm: FloatArray, centre_nm: float, phase_error: FloatArray | float = 0.0
    ) -> FloatArray:
        """The share of the power that each state passes, shape (states, wavelengths).

        Args:
            wavelengths_nm: vacuum wavelengths, shape (wavelengths,).
            centre_nm: where the free spectral range is `fsr_nm`; it grows as λ².
            phase_error: radians added to the round trip's phase, of which 2π is one period: one
                number, or one for each state. A table has no phase, and ignores it.
        """
        if self.fsr_nm is None:
            # Unlike a spline, this never overshoots a sharp line into negative power.
            return PchipInterpolator(self.wavelengths_nm, self.table, axis=1)(wavelengths_nm)
        steps = 2 * math.pi * np.arange(self.state_count) / self.state_count + phase_error
        group_length_nm = centre_nm**2 / self.fsr_nm
        half_phase = math.pi * group_length_nm / wavelengths_nm + steps[:, None] / 2
        if self.linewidth_nm is None:
            return self.peak * np.cos(half_phase) ** 2
        finesse = self.fsr_nm / self.linewidth_nm
        return self.peak / (1 + (2 * finesse / math.pi * np.sin(half_phase)) ** 2)

    def require_band(self, min_nm: float, max_nm: float) -> None:
        """Raise `InputError` if a table does not cover these wavelengths."""
        known = self.wavelengths_nm
        if known and (known[0] > min_nm + 1e-6 or known[-1] < max_nm - 1e-6):
            raise InputError(
                f"The tuner's table runs from {known[0]:g} to {known[-1]:g} nm, not from "
                f"{min_nm:g} to {max_nm:g}. Narrow the band, or give a table that covers it."
            )


def inline_tuner_table(content: dict[str, Any], folder: Path) -> dict[str, Any]:
    """Replace `tuner.file` by its numbers, so that a run never depends on the file."""
    tuner = content.get("tuner")
    if isinstance(tuner, dict) and "file" in tuner:
        content["tuner"] = {"kind": "table", **tuner, **read_table(folder / str(tuner["file"]))}
        del content["tuner"]["file"]
    return content


def read_table(path: Path) -> dict[str, Any]:
    """The keys of a tuner whose file has a wavelength column and a column for each state."""
    from prismless.labfiles import FileOptions, read_calibration

    try:
        states = read_calibration(path, FileOptions())
    except InputError as error:
        cause = str(error).rsplit(". ", 1)[0]  # the rest advises on the flags of `reconstruct`
        raise InputError(f"tuner.file: {cause}. {_HOW_TO_GIVE_A_TABLE}") from None
    if not -_TABLE_NOISE <= states.matrix.min() <= states.matrix.max() <= 1 + _TABLE_NOISE:
        raise InputError(
            f"tuner.file: {path} runs from {states.matrix.min():.3g} to {states.matrix.max():.3g}, "
            f"which is no share of the power. {_HOW_TO_GIVE_A_TABLE}"
        )
    order = states.wavelengths_nm.argsort()
    return {
        "wavelengths_nm": states.wavelengths_nm[order].tolist(),
        "table": states.matrix[:, order].clip(0, 1).tolist(),
    }
