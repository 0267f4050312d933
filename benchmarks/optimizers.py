"""The paper's comparison of objectives and optimisers at β = 8 (its Secs. S3 and S4).

`python benchmarks/optimizers.py NAME ...` runs `paper` with the recipe `fixed-beta`, and judges
the design after 200 and 400 evaluations.
"""

import argparse

from threadpoolctl import threadpool_limits

import prismless
from common import store
from prismless.optimization import loop
from prismless.optimization.chips import ChipSolver
from prismless.optimization.geometry import DesignGeometry
from prismless.optimization.objective import DesignObjective
from prismless.quadrature import gauss_legendre
from prismless.runs.solver import Solver
from prismless.studies.trial import Trial

CONTENDERS = {
    "nuclear-mma": {"optimizer": "mma", "evaluations": 400},
    "nuclear-adam": {"optimizer": "adam", "evaluations": 400},
    "end-to-end": {"objective": "end-to-end", "evaluations": 400},
    "inverse-square": {"exponent": 2, "evaluations": 200},
    "log-determinant": {"objective": "log-determinant", "evaluations": 200},
}


def run(name):
    spec = prismless.load_spec("paper").updated(
        optimization={"recipe": "fixed-beta", **CONTENDERS[name]}
    )
    geometry, trial, figures = DesignGeometry(spec), Trial(spec, 10_000), {}
    state = loop.initial_state(geometry, "fdfd", None)

    # `design` keeps only the last pattern, so this drives the loop itself to see the 200th too.
    def judge():
        if len(state.history) in (200, 400):
            dense = Solver("fdfd").response(spec, loop.current_design(geometry, state)[0])
            nodes_nm = gauss_legendre(spec.band.min_nm, spec.band.max_nm, spec.band.unknowns)[0]
            at_nodes = prismless.objectives.transmittance(dense.at(nodes_nm))
            figures[len(state.history)] = dense.figures() | {
                "transmittance_at_the_nodes": float(at_nodes),
                "error_with_tuned_tikhonov": trial.tuned_tikhonov(dense)["median"],
            }
            store("optimizers", name, figures)

    with ChipSolver(DesignObjective(spec), Solver("fdfd").operator) as chips, threadpool_limits(1):
        loop.run_stages(geometry, chips, state, judge)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="+", choices=CONTENDERS)
    for name in parser.parse_args().names:
        run(name)
