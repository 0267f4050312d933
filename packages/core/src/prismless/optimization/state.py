"""Everything that a design in progress needs to go on, and its checkpoint file."""

import json
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any

import numpy as np

from prismless.arrays import FloatArray
from prismless.errors import InputError
from prismless.files import read_arrays, write_arrays
from prismless.optimization.optimizers import Memory
from prismless.optimization.recipes import Stage

_FORMAT = 1
_ARRAYS = ("memory", "best")


@dataclass
class State:
    """The stages are stored too, so a checkpoint outlives any change to the recipes."""

    backend: str
    stages: list[Stage]
    memory: Memory
    best: FloatArray = field(default_factory=lambda: np.empty(0))
    """The best variables that measured the minimum feature; empty until some have."""
    best_objective: float = np.inf
    settled: bool = False
    """Whether the last repair succeeded at little cost, with little left to recover."""
    refused_repairs: int = 0
    failed_repairs: int = 0
    stage: int = 0
    spent: int = 0
    """Evaluations of the current stage."""
    constraint_weight: float = 0.0
    seconds: float = 0.0
    history: list[dict[str, float]] = field(default_factory=list)

    def save(self, path: Path) -> None:
        """Write the checkpoint atomically."""
        plain = {f.name: getattr(self, f.name) for f in fields(self) if f.name not in _ARRAYS}
        plain["stages"] = [vars(stage) for stage in self.stages]
        arrays = {f"memory_{name}": value for name, value in self.memory.items()}
        state = np.frombuffer(json.dumps(plain).encode(), np.uint8)
        write_arrays(path, {"format": _FORMAT, "state": state, "best": self.best, **arrays})

    @classmethod
    def load(cls, path: Path) -> "State":
        """Read a checkpoint."""
        stored = read_arrays(path, ("format", "state", "best", "memory_x"))
        if stored["format"] != _FORMAT:
            raise InputError(f"{path} is from a newer release of prismless. Upgrade to resume it.")
        plain: dict[str, Any] = json.loads(stored["state"].tobytes())
        plain["stages"] = [Stage(**stage) for stage in plain["stages"]]
        memory = {
            name.removeprefix("memory_"): value if value.ndim else value.item()
            for name, value in stored.items()
            if name.startswith("memory_")
        }
        return cls(memory=memory, best=stored["best"], **plain)
