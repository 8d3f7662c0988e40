"""The default sampler, untuned, on every public EPP region with every model.

Where it straightens its proposal, the fit is set beside one without shortcuts: the largest gap in
mean incidence or prevalence at 15-49 in any year with data, in sds, and the ratios of those sds.
"""

import time
from dataclasses import replace

import numpy as np
from measuring import MAPUTO, hide_warnings, spectrum_file

from hivest import read_input
from hivest.epp.estimates import FittedRegion
from hivest.epp.sampling import RegionDraws, Task, plan_fit, sample
from hivest.epp.settings import FitSettings, Sampling

FILES = (MAPUTO, "demo_mwi2019_northern", "Botswana2018", "Botswana2019")


def curves(task: Task, draws: RegionDraws) -> np.ndarray:
    inputs, model = task.region.inputs, task.posterior().model
    fitted = FittedRegion("", "", inputs, model, draws.parameters, draws.future)
    first, last = task.region.data_years
    found = fitted.curves(["incidence", "prevalence"], threads=1).values()
    return np.vstack([own[(first <= inputs.years) & (inputs.years <= last)] for own in found])


def beside_plain(task: Task, draws: RegionDraws) -> str:
    settings = task.settings.model_copy(update={"sampling": Sampling(shortcuts=False)})
    plain = sample(replace(task, settings=settings), threads=1)
    own, theirs = curves(task, draws), curves(task, plain)
    gap = np.abs(own.mean(axis=1) - theirs.mean(axis=1)) / theirs.std(axis=1)
    ratio = own.std(axis=1) / theirs.std(axis=1)
    evidence = [found.diagnostics["log_marginal_likelihood"] for found in (draws, plain)]
    return (
        f"; without shortcuts {plain.diagnostics['evaluations']} evaluations, means within "
        f"{gap.max():.2f} sd, sds {ratio.min():.2f} to {ratio.max():.2f}, log marginal "
        f"likelihood {evidence[0] - evidence[1]:+.2f}"
    )


def main() -> None:
    hide_warnings()
    print("file, region, model, knot spacing, converged, evaluations, ESS, Pareto k, CPU seconds")
    for name in FILES:
        source = read_input(spectrum_file(name))
        for settings in (FitSettings(model="all"), FitSettings(knot_spacing=1)):
            for task in plan_fit(source, settings, None).tasks:
                start = time.process_time()
                draws = sample(task, threads=1)
                found, seconds = draws.diagnostics, time.process_time() - start
                print(
                    f"{name}, {task.label}, {settings.knot_spacing:g}, {found['converged']}, "
                    f"{found['evaluations']}, {found['ess']:.0f}, {found['pareto_k']:.2f}, "
                    f"{seconds:.1f}",
                    beside_plain(task, draws) if task.posterior().target().bent else "",
                    sep="",
                    flush=True,
                )


if __name__ == "__main__":
    main()
