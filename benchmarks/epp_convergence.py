"""The default sampler, untuned, on every public EPP region with every model.

Where it straightens its proposal, the fit is set beside one without shortcuts: the largest gap in
mean incidence or prevalence at 15-49 in any year with data, in sds, and the ratios of those sds.
"""

from dataclasses import replace

import numpy as np
import pandas as pd
from measuring import FIRST_SEED, MAPUTO, hide_warnings, print_row, span, spectrum_file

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


def beside_plain(task: Task, draws: RegionDraws) -> dict[str, float]:
    settings = task.settings.model_copy(update={"sampling": Sampling(shortcuts=False)})
    plain = sample(replace(task, settings=settings), threads=1)
    own, theirs = curves(task, draws), curves(task, plain)
    gap = np.abs(own.mean(axis=1) - theirs.mean(axis=1)) / theirs.std(axis=1)
    ratio = own.std(axis=1) / theirs.std(axis=1)
    evidence = [found.diagnostics["log_marginal_likelihood"] for found in (draws, plain)]
    return {
        "gap": gap.max(),
        "least_ratio": ratio.min(),
        "most_ratio": ratio.max(),
        "evidence": abs(evidence[0] - evidence[1]),
    }


def main() -> None:
    hide_warnings()
    rows = []
    for name in FILES:
        source = read_input(spectrum_file(name))
        for options in ({"model": "all"}, {"knot_spacing": 1}):
            for task in plan_fit(source, FitSettings(seed=FIRST_SEED, **options), None).tasks:
                draws = sample(task, threads=1)
                row = {key: draws.diagnostics[key] for key in ("converged", "evaluations", "ess")}
                row |= beside_plain(task, draws) if task.posterior().target().bent else {}
                print(name, task.label, options, *(f"{k} {v:.6g}" for k, v in row.items()))
                rows.append(row)
    fits = pd.DataFrame(rows)
    print_row(
        "Its own test",
        f"{len(fits)} fits: six public regions, four models and yearly knots",
        "Converged; evaluations; effective draws",
        f"{fits['converged'].sum()}; {span(fits['evaluations'].round(-3), ',')}; "
        f"{span(fits['ess'], ',.0f')}",
    )
    bent = fits.dropna(subset="gap")
    print_row(
        "Itself without shortcuts",
        f"The {len(bent)} of those that take them",
        "Means; ratio of sds; log marginal likelihood",
        f"{bent['gap'].max():.2f} sd; {span([*bent['least_ratio'], *bent['most_ratio']], '.2f')}; "
        f"{bent['evidence'].max():.2f}",
    )


if __name__ == "__main__":
    main()
