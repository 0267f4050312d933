"""The light that returns into the input guide, and so to the source."""

from prismless.arrays import FloatArray
from prismless.operators.plugins import backend_offers, create_operator
from prismless.operators.response import first_wavelengths
from prismless.runs.solver import Solver
from prismless.runs.summary import decibels
from prismless.spec import Spec
from prismless.studies.trial import Outcome, table


def solve_reflection(spec: Spec, density: FloatArray, solver: Solver) -> Outcome:
    """Solve the scatterer for its reflection, over the band and its drift."""
    if not backend_offers(solver.backend, "reflection"):
        return Outcome([], f"The backend {solver.backend} does not give the reflection.")
    wavelengths_nm, options = first_wavelengths(spec), solver.recorded_options()
    with create_operator(
        spec.without_tuner(), solver.backend, wavelengths_nm, options=options, reflection=True
    ) as operator:
        shares = operator.forward(density)[-1]
    in_db, mean_db = decibels(shares), float(decibels(shares.mean()))
    worst_db, worst_nm = float(in_db.max()), float(wavelengths_nm[in_db.argmax()])
    finding = (
        f"The reflection into the input's own mode is at worst {worst_db:.1f} dB, at "
        f"{worst_nm:.5g} nm, on a grid of {spec.simulation.resolution_per_um:g} px/µm. Its mean "
        f"is {mean_db:.1f} dB."
    )
    if spec.band.drift_nm:
        finding += f" Both take in {spec.band.drift_nm:g} nm beyond each end of the band."
    if spec.tuner:
        finding += " That is the scatterer's own; the light passes the tuner on its way back."
    figures = {"worst_db": worst_db, "worst_at_nm": worst_nm, "mean_db": mean_db}
    return Outcome(table(wavelength_nm=wavelengths_nm, reflection_db=in_db), finding, figures)
