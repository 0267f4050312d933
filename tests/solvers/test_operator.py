"""The interface: its checks, autograd, plugins, and the conformance kit itself."""

from importlib import metadata

import numpy as np
import pytest
from autograd import grad

import prismless
from prismless import InputError, SolverError, create_operator, objectives
from prismless.backend import MeasurementOperator
from prismless.testing import check_backend, check_operator, small_spec
from prismless_fdfd.operator import FdfdOperator
from support import blobs

SHAPE = small_spec().region.shape


@pytest.mark.parametrize(
    ("density", "expected"),
    [
        (np.zeros(SHAPE[::-1]), "Transpose"),
        (np.zeros(5), r"not \(80, 30\)"),
        (np.full(SHAPE, np.nan), r"NaN.*\[0, 0\]"),
        (np.full(SHAPE, 255), r"into \[0, 1\]"),
        (np.zeros(SHAPE, complex), "real"),
    ],
)
def test_a_bad_density_is_refused(density, expected):
    with pytest.raises(InputError, match=expected):
        create_operator(small_spec()).vjp(density)


@pytest.mark.parametrize(
    ("arguments", "expected"),
    [
        ({"wavelengths_nm": [1.55]}, "looks like µm"),
        ({"wavelengths_nm": [1560, 1540]}, "ascend"),
        ({"wavelengths_nm": [400]}, "too coarse"),
        ({"backend": "fdfdd"}, "Did you mean 'fdfd'"),
        ({"options": {"ranks": 2}}, "no option 'ranks'"),
    ],
)
def test_bad_arguments_are_refused(arguments, expected):
    with pytest.raises(InputError, match=expected):
        create_operator(small_spec(), **arguments)


def test_autograd_differentiates_through_the_operator():
    response = prismless.differentiable(create_operator(small_spec()))

    def objective(scaled):
        return objectives.nuclear_norm(response(0.1 + 0.8 * scaled))

    point, step = blobs(SHAPE), 1e-3 * blobs(SHAPE, 1)
    near, far = (objective(point + n * step) - objective(point - n * step) for n in (1, 2))
    # Fourth order allows a step so long that round-off, like truncation, is near 1e-8.
    slope = (8 * near - far) / 12
    assert np.sum(grad(objective)(point) * step) == pytest.approx(slope, rel=1e-6)


class Flawed(MeasurementOperator):
    def __init__(self, flaw):
        self.inner, self.flaw = create_operator(small_spec()), flaw
        super().__init__(self.inner.spec, self.inner.wavelengths_nm)

    def compute_vjp(self, density):
        response, pullback = self.inner.vjp(density)
        return self.flaw(response, pullback)


@pytest.mark.parametrize(
    ("flaw", "expected"),
    [
        (lambda f, back: (f, lambda w: 1.001 * back(w)), "central differences"),
        (lambda f, back: (f, lambda w: back(w)[::-1]), "central differences"),
        (lambda f, back: (f, lambda w: back(w).T), "shape"),
        (lambda f, back: (9 * f, lambda w: 9 * back(w)), "made power"),
        (lambda f, back: (1.02 * f / f.sum(axis=0), back), "above 1"),
    ],
)
def test_the_kit_catches_a_flawed_backend(flaw, expected):
    with pytest.raises(AssertionError, match=expected):
        check_operator(Flawed(flaw))


@pytest.mark.parametrize(
    ("flaw", "expected"),
    [
        (np.conj, "must be exp"),
        (np.tril, "transpose"),
        (lambda matrix: 0.9 * matrix, "input column"),
    ],
)
def test_the_kit_catches_a_flawed_s_matrix(monkeypatch, flaw, expected):
    true = FdfdOperator.compute_s_matrix
    monkeypatch.setattr(FdfdOperator, "compute_s_matrix", lambda *given: flaw(true(*given)))
    with pytest.raises(AssertionError, match=expected):
        check_backend("fdfd")


def test_power_that_a_backend_makes_is_an_error():
    operator = Flawed(lambda f, back: (1.06 * f / f.sum(axis=0), back))
    with pytest.raises(SolverError, match="the sensors get 106% of the input"):
        operator.forward(blobs(SHAPE))
    with pytest.raises(SolverError, match="'reflected' is -30% at 1578.9 nm"):
        operator.check_budget({"sensors": np.ones(2), "reflected": np.array([0, -0.3])})


@pytest.mark.parametrize(
    "source",
    [
        "raise ImportError('no such library')",
        "import sys; sys.exit(3)",
        "def prismless_backends(): return []",
        "from prismless.backend import *\n@hookimpl\ndef prismless_backend(): return []",
        "from prismless.backend import *\n@hookimpl\ndef prismless_backends(): return [1]",
        "from prismless.backend import *\n@hookimpl\ndef prismless_backends():\n"
        "    return [Backend(name='fdfd', description='', create=None)]",
    ],
)
def test_a_broken_plugin_is_reported_and_breaks_nothing(tmp_path, monkeypatch, source):
    module = f"broken_{tmp_path.name}"
    (tmp_path / f"{module}.py").write_text(source)
    monkeypatch.syspath_prepend(tmp_path)
    ours = [e for e in metadata.entry_points(group="prismless") if e.name == "fdfd"]
    entries = [metadata.EntryPoint("broken", module, "prismless"), *ours]
    monkeypatch.setattr(metadata, "entry_points", lambda group: entries)
    problems = {status.name: status.problem for status in prismless.list_backends()}
    assert "failed to load" in problems["broken"] and problems["fdfd"] is None
    assert ("@hookimpl" in problems["broken"]) == source.startswith("def")
    assert create_operator(small_spec()).forward(blobs(SHAPE)).shape == (3, 2)
    with pytest.raises(InputError, match="failed to load"):
        create_operator(small_spec(), "broken")
