"""The pictures that need a solve: the fields, and where a 3D run's light goes."""

from __future__ import annotations

import logging
from collections.abc import Mapping
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from prismless.arrays import FloatArray
from prismless.device.geometry import fixed_fill, fixed_pieces, pixel_edges
from prismless.errors import PrismlessError
from prismless.operators.base import Inspection
from prismless.operators.field import FieldOperator
from prismless.reporting.device_figures import AROUND_UM, view_height_inches, view_um
from prismless.reporting.style import (
    COLOURS,
    PANEL_WIDTH_INCHES,
    WAVELENGTH,
    legend_above,
    panels,
    title,
)
from prismless.runs.folder import Run
from prismless.runs.results import store_budget
from prismless.runs.solver import Solver
from prismless.spec import Spec

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_log = logging.getLogger(__name__)

_BUDGET_WAVELENGTHS = 41
_SHOWN = [0, _BUDGET_WAVELENGTHS // 2, _BUDGET_WAVELENGTHS - 1]
_DECADES = 2  # of |E| in the side view; the light that escapes is faint


class FieldPictures:
    """Each method returns a figure, or None if the backend gives nothing to draw it from."""

    def __init__(self, run: Run, solver: Solver) -> None:
        self._run, self._solver, band = run, solver, run.spec.band
        self._wavelengths_nm = np.linspace(band.min_nm, band.max_nm, _BUDGET_WAVELENGTHS)

    def from_above(self) -> Figure | None:
        """The field in the chip's plane, at the band's ends and its centre."""
        spec, density, shown_nm = self._run.spec, self._run.density, self._wavelengths_nm[_SHOWN]
        if spec.simulation.dimensions == 3:
            if (found := self._inspection) is None:
                return None
            nodes_um = (found.x_um, found.y_um)
            return top_view(spec, density, nodes_um, shown_nm, found.top_view[_SHOWN])
        try:
            with self._solver.operator(spec.without_tuner(), shown_nm) as operator:
                if not isinstance(operator, FieldOperator):
                    return None
                model = operator.model
                field = operator.solve_fields(model.box_permittivity(density, shown_nm)[0])
        except NotImplementedError:  # fields are an optional part of a backend
            return None
        except PrismlessError as error:  # the rest of the page does not need the solver
            _log.warning("The report's fields were not solved. %s", error)
            return None
        nodes_um = (model.grid.nodes_um(0), model.grid.nodes_um(1))
        return top_view(spec, density, nodes_um, shown_nm, np.abs(field))

    def from_the_side(self) -> Figure | None:
        """A 3D run's field across the slab, at the band's centre."""
        if (found := self._inspection) is None:
            return None
        run, centre = self._run, _SHOWN[1]
        return side_view(run.spec, run.density, found, centre, self._wavelengths_nm[centre])

    def budget(self) -> Figure | None:
        """Where a 3D run's light goes. Its numbers are stored in the run."""
        if (found := self._inspection) is None:
            return None
        store_budget(self._run, self._wavelengths_nm, found.budget)
        return budget(self._wavelengths_nm, found.budget)

    @cached_property
    def _inspection(self) -> Inspection | None:
        try:
            with self._solver.operator(
                self._run.spec.without_tuner(), self._wavelengths_nm
            ) as operator:
                return operator.inspect(self._run.density)
        except PrismlessError as error:
            _log.warning("The report's fields were not solved. %s", error)
            return None


def top_view(
    spec: Spec,
    density: FloatArray,
    nodes_um: tuple[FloatArray, FloatArray],
    wavelengths_nm: FloatArray,
    values: FloatArray,
) -> Figure:
    """The field's magnitude at a few wavelengths, shape (wavelengths, x, y), under the outline."""
    heights = [view_height_inches(spec, 2.0)] * len(wavelengths_nm)
    figure, *views = panels(*heights, shared_x=True, titled=True)
    half_cell = (nodes_um[0][1] - nodes_um[0][0]) / 2 * np.array([-1, 1])
    extent = (*(nodes_um[0][[0, -1]] + half_cell), *(nodes_um[1][[0, -1]] + half_cell))
    brightest, (across, along) = np.quantile(values, 0.998), view_um(spec)
    x, y = (edges[1:] - spec.region.pixel_nm / 2000 for edges in pixel_edges(spec))
    name = "E" if spec.simulation.dimensions == 3 else spec.simulation.polarization
    for axes, wavelength_nm, field in zip(views, wavelengths_nm, values, strict=True):
        axes.imshow(field.T, origin="lower", extent=extent, cmap="magma", vmin=0, vmax=brightest)
        if density.min() < 0.5 < density.max():
            axes.contour(x, y, density.T, [0.5], colors="white", linewidths=0.3)
        for piece in fixed_pieces(spec, AROUND_UM):
            axes.fill(*piece.corners().T, fill=False, edgecolor="white", linewidth=0.3)
        axes.set(xlim=across, ylim=along, ylabel="y (µm)")
        title(axes, f"|{name}| at {wavelength_nm:.6g} nm")
    views[-1].set_xlabel("x (µm)")
    return figure


def side_view(
    spec: Spec, density: FloatArray, inspection: Inspection, number: int, wavelength_nm: float
) -> Figure:
    """|E| at wavelength `number` in the plane x = 0, with the solid outlined."""
    from matplotlib.colors import LogNorm

    along, values = view_um(spec)[1], inspection.side_view[number]
    to_scale = float(PANEL_WIDTH_INCHES * np.ptp(inspection.z_um) / np.ptp(along))
    figure, axes, scale = panels(min(2.2, to_scale), 0.1, titled=True)
    image = axes.pcolormesh(
        inspection.y_um,
        inspection.z_um,
        (values / values.max()).clip(10.0**-_DECADES).T,
        norm=LogNorm(10.0**-_DECADES, 1),
        cmap="magma",
        shading="gouraud",
    )
    margin = round(-along[0] * 1000 / spec.region.pixel_nm)
    x_edges, y_edges = pixel_edges(spec)[0], pixel_edges(spec, margin)[1]
    middle = len(density) // 2
    solid = fixed_fill(spec, x_edges[middle : middle + 2], y_edges)[0]
    solid[margin:-margin] = density[middle]
    half_um = (spec.materials.thickness_nm or 0) / 2000
    axes.fill_between(
        y_edges[1:], -half_um, half_um, solid > 0.5, facecolor="none", edgecolor="white", lw=0.6
    )
    axes.set(xlim=along, xlabel="y (µm)", ylabel="z (µm)", aspect="equal")
    title(axes, f"At x = 0 and {wavelength_nm:.6g} nm", pad_points=8)
    figure.colorbar(image, cax=scale, label="|E| (relative)", orientation="horizontal")
    return figure


def budget(wavelengths_nm: FloatArray, shares: Mapping[str, FloatArray]) -> Figure:
    """The shares of the input power by where they end, each of shape (wavelengths,), stacked."""
    figure, axes = panels(2.3)
    labels = [f"{name}: {100 * share.mean():.0f} %" for name, share in shares.items()]
    stacked = 100 * np.array(list(shares.values()))
    axes.stackplot(wavelengths_nm, stacked, labels=labels, colors=COLOURS, ec="white", lw=0.5)
    axes.set(xlabel=WAVELENGTH, ylabel="share of the input power (%)", ylim=(0, 104))
    axes.margins(x=0)
    legend_above(figure)
    return figure
