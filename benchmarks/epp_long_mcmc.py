"""The default sampler against a long MCMC run that shares only the posterior with it.

The MCMC is differential evolution (ter Braak 2006), annealed from the starting density so that it
owes no draw to the sampler under test. It moves in the model's first chart: in the raw parameters
r-spline's ridge is too thin and curved for it to mix.
"""

import sys

import numpy as np
from measuring import MAPUTO, hide_warnings, spectrum_file

from hivest import read_input
from hivest.epp.estimates import FittedRegion
from hivest.epp.sampling import plan_fit, sample
from hivest.epp.settings import FitSettings
from hivest.inference.weights import normalise, resample

CHAINS, ANNEALING, BURN_IN, KEPT, THINNING = 256, 600, 600, 2_400, 40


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


def main() -> None:
    hide_warnings()
    source = read_input(spectrum_file(MAPUTO))
    for model in sys.argv[1:] or ("rspline", "rtrend"):
        task = plan_fit(source, FitSettings(model=model), None).tasks[0]
        posterior = task.posterior()
        chains = long_run(posterior.target(threads=1), np.random.default_rng(1))
        long = curves(posterior, chains.reshape(-1, chains.shape[-1]))
        mean, sd = long.mean(axis=1), long.std(axis=1)
        error = long.reshape(len(long), -1, CHAINS).mean(axis=1).std(axis=1) / np.sqrt(CHAINS) / sd
        ours = curves(posterior, sample(task, threads=1).points)
        ratio = ours.std(axis=1) / sd
        print(
            f"{model}: means within {np.abs((ours.mean(axis=1) - mean) / sd).max():.3f} sd, "
            f"sds {ratio.min():.2f} to {ratio.max():.2f} times those of {CHAINS} chains x "
            f"{KEPT} iterations, whose own error is up to {error.max():.3f} sd",
            flush=True,
        )


if __name__ == "__main__":
    main()
