"""Everything that a design in progress needs to go on, and its checkpoint file."""

import json
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from prismless.arrays import FloatArray
from prismless.errors import InputError
from prismless.files import read_arrays, write_arrays
from prismless.optimization.optimizers import Memory
from prismless.optimization.recipes import FINE_GRID, Ramp, Stage, steady

_FORMAT = 2


class Variables(NamedTuple):
    """The unknowns of a design, each in [0, 1]; or a gradient with respect to them.

    Attributes:
        controls: those of the pattern, flat; see `Parametrisation`.
        regularisation: sets Tikhonov's α in the end-to-end objective. No other objective uses it.
    """

    controls: FloatArray
    regularisation: float = 0.5

    @classmethod
    def unpack(cls, vector: FloatArray) -> "Variables":
        """From an optimiser's vector."""
        return cls(vector[:-1], vector[-1])

    def pack(self) -> FloatArray:
        """As an optimiser's vector, shape (controls + 1,)."""
        return np.append(self.controls, self.regularisation)


@dataclass
class State:
    """A design in progress.

    Attributes:
        backend: the name of the backend that it began with.
        stages: its whole plan, so that a checkpoint outlives any change to the recipes.
        memory: the optimiser's arrays; "x" is the present vector of `Variables`.
        best: the best such vector whose pattern can be made; empty until there is one.
        best_objective: its log(objective).
        failed_repairs: how many repairs have failed.
        shift_nm: how far to the red the spec's grid is thought to put the curves.
        stage: the index of the present stage.
        spent: the evaluations of that stage so far.
        seconds: the wall time so far.
        history: a row of figures for each evaluation.
    """

    backend: str
    stages: list[Stage]
    memory: Memory
    best: FloatArray = field(default_factory=lambda: np.empty(0))
    best_objective: float = np.inf
    failed_repairs: int = 0
    shift_nm: float = 0.0
    stage: int = 0
    spent: int = 0
    seconds: float = 0.0
    history: list[dict[str, float]] = field(default_factory=list)

    def save(self, path: Path) -> None:
        """Write the checkpoint atomically: arrays as they are, and all else as one flat JSON."""
        plain: dict[str, Any] = vars(self) | {"stages": [vars(stage) for stage in self.stages]}
        arrays = {f"memory_{name}": value for name, value in plain.pop("memory").items()}
        arrays["best"] = plain.pop("best")
        state = np.frombuffer(json.dumps(plain).encode(), np.uint8)
        write_arrays(path, {"format": _FORMAT, "state": state, **arrays})

    @classmethod
    def load(cls, path: Path, dimensions: int) -> "State":
        """Read the checkpoint of a design in 2 or 3 `dimensions`."""
        stored = read_arrays(path, ("format", "state", "best", "memory_x"))
        if stored["format"] not in (1, _FORMAT):
            raise InputError(f"{path} is from a newer release of prismless. Upgrade to resume it.")
        plain: dict[str, Any] = json.loads(stored["state"].tobytes()) | {"best": stored["best"]}
        plain["memory"] = {
            name.removeprefix("memory_"): value if value.ndim else value.item()
            for name, value in stored.items()
            if name.startswith("memory_")
        }
        if stored["format"] == 1:
            return cls(**_from_format_1(plain, dimensions))
        plain["stages"] = [_read_stage(stage) for stage in plain["stages"]]
        return cls(**plain)


def _read_stage(stored: dict[str, Any]) -> Stage:
    ramps: dict[str, Any] = {key: Ramp(*stored[key]) for key in ("beta", "penalty", "rate")}
    return Stage(**stored | ramps)


def _from_format_1(plain: dict[str, Any], dimensions: int) -> dict[str, Any]:
    """The same design, history and plan, in today's terms.

    Format 1 weighed the constraints against their value at each stage's start, and ended with
    optional stages. Its penalised stages now climb one ramp, and the last of them repairs. L-BFGS's
    curvature was in the controls, so it is learnt again.
    """
    present = plain["stage"]
    kept = [
        stage
        for number, stage in enumerate(plain["stages"])
        if number <= present or not (stage["optional"] or stage.get("above_shortfall"))
    ]
    penalised = [number for number, stage in enumerate(kept) if stage["penalty"]]
    weights = Ramp(300, 3e5 if kept[-1]["optimizer"] == "adam" else 3e4)
    stages = []
    for number, old in enumerate(kept):
        climbed = sum(each <= number for each in penalised) / max(1, len(penalised))
        grid = (0.8 if dimensions == 3 else 0.5) if old["coarse"] else 1.0
        repairs = old["repairs"] and number == len(kept) - 1
        optimizer = "lbfgs" if repairs and old["optimizer"] == "mma" else old["optimizer"]
        stages.append(
            Stage(
                "ccsa" if old["constrained"] else optimizer,
                old["evaluations"],
                steady(old["beta"]),
                steady(weights.at(climbed) if old["penalty"] else 0.0),
                steady(old["rate"]),
                FINE_GRID if old.get("fine") else grid,
                repairs,
            )
        )
    memory = plain["memory"]
    same = ("backend", "best", "best_objective", "stage", "spent", "seconds", "history")
    return {name: plain[name] for name in same} | {
        "stages": stages,
        "memory": {
            name: memory[name] for name in ("x", "mean", "square", "count") if name in memory
        },
        "shift_nm": memory.get("shift_nm", 0.0),
    }
