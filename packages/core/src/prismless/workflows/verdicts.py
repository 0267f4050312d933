"""What a check did not share with the design, and whether it confirms it."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from prismless.runs.summary import percent, show


class Limits(NamedTuple):
    """How far a check may differ and still confirm. None is no limit.

    Attributes:
        response: the relative L2 distance of F.
        band_nuclear_norm: relative.
        transmittance: absolute, as a share of the input power.
    """

    response: float | None
    band_nuclear_norm: float
    transmittance: float | None = None


# On one grid two solvers must agree closely. Another grid or a redrawn outline is another
# problem, and there the figures of merit are what has to survive.
_SAME_PROBLEM = Limits(0.01, 0.03)
_OTHER_PATTERN = Limits(None, 0.05)
_POLYGONS = Limits(None, 0.10, 0.03)
_OTHER_GRID = Limits(None, 0.20)
_OTHER_SLAB = Limits(None, 0.20, 0.05)


@dataclass(frozen=True)
class Setup:
    """How a response was solved.

    Attributes:
        geometry: "pixels" or "polygons".
        origin: where the pattern came from, if it is not the run's own.
    """

    backend: str
    resolution_per_um: float
    dimensions: int
    geometry: str = "pixels"
    origin: str | None = None

    def label(self, name_dimensions: bool) -> str:
        """A few words for a table's heading."""
        words = [self.backend, f"{self.resolution_per_um:.4g} px/µm"]
        words += [f"{self.dimensions}D"] * name_dimensions
        words += ["polygons"] * (self.geometry == "polygons")
        return ", ".join([*words, *filter(None, [self.origin])])

    def aspects(self) -> dict[str, str]:
        """The four things that a check can share with a design, in words."""
        drawn = "the exported polygons" if self.geometry == "polygons" else "the design's pixels"
        return {
            "solver": self.backend,
            "grid": f"{self.resolution_per_um:.4g} px/µm in {self.dimensions}D",
            "geometry": f"{self.origin}, as {self.geometry}" if self.origin else drawn,
            "dimensions": f"{self.dimensions}D",
        }


def judge(
    design: Setup,
    check: Setup,
    before: Mapping[str, float | None],
    after: Mapping[str, float],
    response_difference: float,
    converged: bool,
) -> dict[str, Any]:
    """The verdict's entries of summary.json.

    Args:
        design: how the run's own figures were solved.
        check: how they were solved again.
        before: the run's figures of merit; None is infinite.
        after: the check's.
        response_difference: the relative L2 distance of the check's F from the run's.
        converged: whether the check's solver says that it finished.
    """
    ours, theirs = design.aspects(), check.aspects()
    independent = [name for name in ours if ours[name] != theirs[name]]
    shared = [name for name in ours if name not in independent]
    differences = {
        name: after[name] / old - 1 if old else np.nan
        for name, old in before.items()
        if name != "band_shift_nm"
    }
    limits = _limits(check, independent)
    lost_light = abs(after["transmittance"] - (before["transmittance"] or 0.0))
    found = Limits(response_difference, abs(differences["band_nuclear_norm"]), lost_light)
    agrees = all(
        limit is None or (value or 0.0) <= limit for value, limit in zip(found, limits, strict=True)
    )

    if not converged:
        opening = "NOT confirmed, as the solver stopped before it converged (see its warning)"
    elif not independent:
        opening = "NOT confirmed, as this only repeats the run's own solve"
    else:
        opening = "Confirmed" if agrees else "NOT confirmed"
    changed = (f"{name} ({theirs[name]}, against {ours[name]})" for name in independent)
    kept = (f"{name} ({ours[name]})" for name in shared)
    sentences = [
        f"{opening}: {_against_limits(found, limits)}.",
        f"Independent: {', '.join(changed) or 'nothing'}.",
        f"Shared: {', '.join([*kept, 'the material data and the port modes'])}.",
    ]
    if "band_shift_nm" in after:
        sentences.append(
            f"Each is judged over its best band: the check's lies {after['band_shift_nm']:+.1f} nm "
            f"from the drawn one, and the design's {before['band_shift_nm'] or 0.0:+.1f} nm."
        )
    if "grid" in shared:
        sentences.append("A shared grid's own error is not tested: check another resolution too.")
    return {
        "independent": independent,
        "shared": shared,
        "converged": converged,
        "differences": differences,
        "response_difference": response_difference,
        "limits": limits._asdict(),
        "confirmed": bool(agrees and converged and independent),
        "verdict": " ".join(sentences),
    }


def shift_sentence(shifted: Mapping[str, Any]) -> str:
    """What is left of the differences once the check's curves are moved back."""
    return (
        f"Beside the verdict: the check's curves fit best {abs(shifted['shift_nm']):.1f} nm to "
        f"the {'red' if shifted['shift_nm'] > 0 else 'blue'} of the design's. Moved back, F "
        f"differs by {percent(shifted['response_difference'])}, and the band nuclear norm is "
        f"{show('band_nuclear_norm', shifted['band_nuclear_norm'])}."
    )


def _limits(check: Setup, independent: list[str]) -> Limits:
    if "dimensions" in independent:
        return _OTHER_SLAB
    if check.geometry == "polygons":
        return _POLYGONS
    # In 3D two solvers have their own layers, even at one resolution.
    if "grid" in independent or (check.dimensions == 3 and "solver" in independent):
        return _OTHER_SLAB if check.dimensions == 3 else _OTHER_GRID
    return _OTHER_PATTERN if check.origin else _SAME_PROBLEM


def _against_limits(found: Limits, limits: Limits) -> str:
    def points(share: float | None) -> str:
        return f"{100 * (share or 0.0):.2g} points"

    def both(value: float | None, limit: float | None, spell: Any) -> str:
        return spell(value) + (f" (limit {spell(limit)})" if limit else "")

    response, norm, light = map(both, found, limits, (percent, percent, points))
    return (
        f"F differs by {response}, the band nuclear norm by {norm}, "
        f"and the transmittance by {light}"
    )
