"""What a foundry's rules cost: `python benchmarks/rules.py PRESET SEED ...`.

Each seed is designed with the preset's rules and without them. The two share every stage before
the first repair, which the rules of these presets do not touch, so those stages run once.
Violations are counted by KLayout in the written GDS file. Figures go to results/rules.json.
"""

import argparse
import copy
import tempfile
import time
from pathlib import Path

import klayout.db as kdb
from threadpoolctl import threadpool_limits

import prismless
from common import store
from prismless.device.ports import ports
from prismless.layout.checking import check_rules
from prismless.layout.drawing import draw_device
from prismless.layout.writing import write_layout
from prismless.optimization import loop
from prismless.optimization.chips import ChipSolver
from prismless.optimization.geometry import DesignGeometry
from prismless.optimization.objective import DesignObjective
from prismless.runs.solver import Solver
from prismless.topology.ruler import Ruler

SOLVER = Solver("fdfd", {"threads": 1})


def flagged_in_the_file(spec, density, rules):
    with tempfile.TemporaryDirectory() as folder:
        path, layout = Path(folder, "chip.gds"), kdb.Layout()
        write_layout(path, draw_device(spec, density, 1.0), ports(spec, 1.0), (1, 0), (1, 10), None)
        layout.read(str(path))
    solid = kdb.Region(layout.top_cell().begin_shapes_rec(layout.layer(1, 0)))
    return sum(pairs.count() for pairs in check_rules(solid, rules).values())


def compare(preset, seed):
    spec = prismless.load_spec(preset).updated(optimization={"seed": seed})
    rules = spec.fabrication.design_rules(spec.materials)
    assert rules.tip_radius_nm <= spec.region.min_feature_nm / 2  # so they share the penalty
    geometries = {
        "without": DesignGeometry(spec.updated(fabrication={"rules": None})),
        "with": DesignGeometry(spec),
    }
    shared, figures = loop.initial_state(geometries["with"], SOLVER.backend, None), {}
    plan = shared.stages
    shared.stages = [stage for stage in plan if not stage.repairs]
    with ChipSolver(DesignObjective(spec), SOLVER.operator) as chips:
        loop.run_stages(geometries["with"], chips, shared, lambda: None)
        shared.stages = plan
        for name, geometry in geometries.items():
            state, began = copy.deepcopy(shared), time.process_time()
            loop.run_stages(geometry, chips, state, lambda: None)
            seconds, density = time.process_time() - began, loop.current_design(geometry, state)[0]
            figures[name] = SOLVER.response(spec, density).figures() | {
                "edge_pairs": flagged_in_the_file(spec, density, rules),
                "meets_min_feature": Ruler(spec, density).meets_target(),
                "evaluations": len(state.history),
                "cpu_seconds_from_the_first_repair_stage": round(seconds, 1),
            }
    norms = [figures[name]["band_nuclear_norm"] for name in ("with", "without")]
    return figures | {"cost_in_norm": round(norms[0] / norms[1] - 1, 4)}


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("preset", choices=["soi-220", "sin-400"])
    parser.add_argument("seeds", nargs="+", type=int)
    arguments = parser.parse_args()
    with threadpool_limits(1):
        for seed in arguments.seeds:
            store("rules", f"{arguments.preset} {seed}", compare(arguments.preset, seed))
