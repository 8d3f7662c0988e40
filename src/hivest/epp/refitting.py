"""A refit: the tasks of a plan start from the draws of an earlier run."""

import hashlib
from dataclasses import replace
from pathlib import Path
from typing import Any

from hivest.epp.sampling import Plan, Task
from hivest.errors import announce, refusal
from hivest.notices import Notice
from hivest.results import Run, store
from hivest.types import Array, FilePath


def started_from(plan: Plan, earlier: Run | FilePath | None) -> Plan:
    """A task takes the converged fit of the same region and model, if the run has one."""
    if earlier is None:
        return plan
    run = earlier if isinstance(earlier, Run) else Run(**store.read_fields(Path(earlier)))
    if run.method != "epp":
        raise refusal(
            "epp.start_from_other_method",
            "--start-from needs a run of `hivest epp fit`, but this one is of '{method}'",
            method=run.method,
        )

    def started(task: Task) -> Task:
        return replace(task, earlier=_draws_for(task, run))

    tasks = tuple(map(started, plan.tasks))
    if plan.settings.sampler == "imis" or not any(task.earlier for task in tasks):
        unused = Notice(
            "epp.start_unused",
            "the earlier run was not used as a start, which needs the default sampler and a "
            "converged fit of the same region and model. The results are as good, but took longer",
        )
        announce([unused])  # but not kept with the run, whose results it says nothing of
        return plan
    return replace(
        plan,
        tasks=tasks,
        with_fixed_pattern=tuple(map(started, plan.with_fixed_pattern)),
        start={"title": run.title, "sha256": _digest(run)},
    )


def _draws_for(task: Task, run: Run) -> dict[str, Array] | None:
    """Coefficients of the walk mean something else under other knots, and are left out."""
    fits: dict[int, dict[str, Any]] = {
        number: fit
        for number, fit in enumerate(run.diagnostics["fits"])
        if (fit["region"], fit["model"]) == (task.region.name, task.settings.model)
        if fit["converged"]
    }
    if not fits:
        return None
    spacing = task.settings.knot_spacing
    number = min(fits, key=lambda own: abs(fits[own]["knot_spacing"] - spacing))
    draws = zip(fits[number]["parameters"], run.arrays[f"fit{number}/points"].T, strict=True)
    same_knots = fits[number]["knot_spacing"] == spacing
    return {name: values for name, values in draws if same_knots or not name.startswith("rw")}


def _digest(run: Run) -> str:
    """Of the run's draws, so that a refit says exactly where it began."""
    points = (run.arrays[f"fit{number}/points"] for number in range(len(run.diagnostics["fits"])))
    return hashlib.sha256(b"".join(own.tobytes() for own in points)).hexdigest()
