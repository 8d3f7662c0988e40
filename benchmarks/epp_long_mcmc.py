"""Fits of Maputo against eppasm's own, and against long MCMC runs.

For r-hybrid the long run is stored: 400 chains of 1,400 iterations on a separate implementation, by
eppasm's rules. For r-spline and r-trend it is made here, and shares only the posterior with the
sampler. It is differential evolution (ter Braak 2006), annealed from the starting density so that
it owes no draw to the sampler under test. It moves in the model's first chart: in the raw
parameters r-spline's ridge is too thin and curved for it to mix.
"""

import numpy as np
import pandas as pd
from measuring import FIRST_SEED, MAPUTO, SHARED, hide_warnings, print_row, span, spectrum_file

import hivest
from hivest.epp.estimates import FittedRegion
from hivest.epp.sampling import plan_fit, sample
from hivest.epp.settings import FitSettings
from hivest.inference.weights import normalise, resample

CHAINS, ANNEALING, BURN_IN, KEPT, THINNING = 256, 600, 600, 2_400, 40
COMPARED = "Means; ratio of sds"
STORED_EVIDENCE = 21.4  # the long run's log marginal likelihood


def long_run(target, random):
    """Draws as (iteration, chain, parameter)."""
    chart = target.charts[0]
    points = target.start(random, 40_000)[0][:CHAINS]
    points = points[np.arange(CHAINS) % len(points)]
    start, posterior = target.log_start(points), np.add(*target.evaluate(points))
    powers = np.concatenate([np.geomspace(1e-5, 1, ANNEALING), np.ones(BURN_IN + KEPT)])
    halves, kept, last = np.split(np.arange(CHAINS), 2), [], 0.0
    for iteration, power in enumerate(powers):
        if power > last and iteration % 10 == 9:
            chosen = resample(random, normalise((power - last) * (posterior - start))[0], CHAINS)
            points, start, posterior, last = points[chosen], start[chosen], posterior[chosen], power
        for moving, fixed in (halves, halves[::-1]):
            coordinates, log_jacobian = chart.forward(points)
            first, second = (coordinates[random.choice(fixed, len(moving))] for _ in range(2))
            stride = np.exp(random.uniform(np.log(0.1), np.log(0.7), (len(moving), 1)))
            new = chart.backward(coordinates[moving] + stride * (first - second))
            inside = np.isfinite(new).all(axis=1)
            moving, new = moving[inside], new[inside]
            new_start, new_posterior = target.log_start(new), np.add(*target.evaluate(new))
            gain = power * (new_posterior - posterior[moving])
            gain += log_jacobian[moving] - chart.forward(new)[1]
            if power < 1:
                gain += (1 - power) * (new_start - start[moving])
            accepted = np.log(random.random(len(moving))) < gain
            moved = moving[accepted]
            points[moved], start[moved] = new[accepted], new_start[accepted]
            posterior[moved] = new_posterior[accepted]
        if iteration >= ANNEALING + BURN_IN and iteration % THINNING == 0:
            kept.append(points.copy())
    return np.array(kept)


def curves(posterior, points):
    """Prevalence and incidence at 15-49 for 1990-2017, as (value, draw)."""
    inputs, model = posterior.region.inputs, posterior.model
    future = np.zeros((model.future_size, len(points)))
    fitted = FittedRegion("", "", inputs, model, posterior.named(points), future)
    years = (inputs.years >= 1990) & (inputs.years <= 2017)
    curves = fitted.curves(["prevalence", "incidence"], threads=1)
    return np.concatenate([curve[years] for curve in curves.values()])


def apart(mean, sd, their_mean, their_sd):
    return f"{np.abs((mean - their_mean) / their_sd).max():.2f} sd; {span(sd / their_sd, '.2f')}"


def against_stored(against, name, case, runs, evidence=False):
    theirs = pd.read_csv(SHARED / "reference" / "epp" / f"posterior_maputo_rhybrid_{name}.csv")
    theirs = theirs[theirs["indicator"].str.endswith("_15_49") & theirs["year"].between(1990, 2017)]
    theirs = theirs.assign(indicator=theirs["indicator"].str.removesuffix("_15_49"))
    ours = pd.concat(run.estimates.query("sex == 'both' and age_group == '15-49'") for run in runs)
    both = ours.merge(theirs, on=["indicator", "year"], suffixes=("", "_theirs"))
    compared = COMPARED
    found = apart(*(both[column] for column in ("mean", "sd", "mean_theirs", "sd_theirs")))
    if evidence:
        own = [run.diagnostics["fits"][0]["log_marginal_likelihood"] for run in runs]
        compared += "; log marginal likelihood"
        found += f"; {span(np.array(own) - STORED_EVIDENCE, '+.2f')}"
    case += "" if all(run.converged for run in runs) else " (not converged)"
    print_row(against, f"Maputo, {case}", compared, found)


def against_new_run(source, model):
    task = plan_fit(source, FitSettings(model=model, seed=FIRST_SEED), None).tasks[0]
    posterior = task.posterior()
    chains = long_run(posterior.target(threads=1), np.random.default_rng(FIRST_SEED))
    long = curves(posterior, chains.reshape(-1, chains.shape[-1]))
    mean, sd = long.mean(axis=1), long.std(axis=1)
    error = long.reshape(len(long), -1, CHAINS).mean(axis=1).std(axis=1) / np.sqrt(CHAINS) / sd
    ours = curves(posterior, sample(task, threads=1).points)
    print_row(
        f"Long MCMC, itself within {error.max():.2f} sd",
        f"Maputo, `--model {model}`",
        COMPARED,
        apart(ours.mean(axis=1), ours.std(axis=1), mean, sd),
    )


def main() -> None:
    hide_warnings()
    source = hivest.read_input(spectrum_file(MAPUTO))

    def fits(count, **options):
        seeds = range(FIRST_SEED, FIRST_SEED + count)
        return [hivest.epp.fit(source, seed=seed, threads=1, **options) for seed in seeds]

    like_eppasm = fits(5, rules="eppasm")
    against_stored("eppasm 0.8.6", "yearly", "fitted", fits(1))
    against_stored("eppasm 0.8.6", "yearly", "fitted with `--rules eppasm`", like_eppasm[:1])
    for case, runs in (
        ("`--rules eppasm`, five seeds", like_eppasm),
        ("`--rules eppasm --sampler imis`", fits(1, rules="eppasm", sampler="imis")),
    ):
        against_stored("Long MCMC", "long_run", case, runs, evidence=True)
    for model in ("rspline", "rtrend"):
        against_new_run(source, model)


if __name__ == "__main__":
    main()
