"""Taking a user's objective to the worker processes."""

import cloudpickle

from prismless.errors import InputError, option
from prismless.optimization.objective import DesignObjective
from prismless.spec import Spec


class ObjectiveParcel:
    """An objective as part of a job. It is never written to a file.

    A job carries the function as bytes and unpacks it itself, so that a worker which lacks the
    function's module says so, where the pool would only report a broken job.

    Args:
        objective: what to send. A built-in one needs no sending: each worker has its own.
        travels: False if every job runs in this process, where any function will do.
    """

    def __init__(self, objective: DesignObjective | None, *, travels: bool) -> None:
        self._source = None if objective is None or objective.is_built_in else objective.source
        self._name, self._packed = objective and objective.name, b""
        if self._source is None or not travels:
            return
        try:
            self._packed, self._source = cloudpickle.dumps(self._source), None
        except Exception as error:
            raise InputError(
                f"The objective {self._name} cannot be sent to other processes ({error}). Let it "
                f"hold only plain data, or keep the work here with {option('processes', 1)}."
            ) from error

    def open(self, spec: Spec) -> DesignObjective:
        """The objective for a worker's spec."""
        try:
            source = cloudpickle.loads(self._packed) if self._packed else self._source
        except (ImportError, AttributeError) as error:
            raise InputError(
                f"A worker cannot load the objective {self._name} ({error}). Install its module "
                "on every worker, or define the function in the script that starts the design."
            ) from error
        return DesignObjective(spec, source)
