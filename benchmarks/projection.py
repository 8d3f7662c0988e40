"""The cost of one projection, beside leapfrog-py's on the same inputs if that is installed.

Runs alternate and the best of each is kept, so that a noisy machine slows both alike.
"""

import os
import re
import tempfile
import time
from collections import Counter

# An empty cache, since the assembly of cached code cannot be inspected.
_CACHE = tempfile.TemporaryDirectory()
os.environ["NUMBA_CACHE_DIR"] = _CACHE.name

import numpy as np  # noqa: E402
from measuring import MAPUTO, print_row, spectrum_file  # noqa: E402

from hivest import read_input  # noqa: E402
from hivest.projection import demography  # noqa: E402
from hivest.projection.engine import DirectIncidence, Transmission, project  # noqa: E402
from hivest.projection.indicators import REPORTED, measures_for  # noqa: E402
from hivest.projection.kernel.loop import project_blocks  # noqa: E402
from hivest.projection.prepare import prepare  # noqa: E402

DRAWS, REPEATS = 1_024, 5
ROWS = {
    "hivest, direct incidence, all outputs": "1,000 projections",
    "leapfrog-py, direct incidence, coarse ages": "The same by leapfrog-py",
}


def leapfrog_parameters(source, inputs):
    """Our inputs under leapfrog's names. Its axes are ours reversed."""
    years, given = len(inputs.years), source.demography
    survival = demography.year_first(given.survival)
    arrays = {
        "basepop": given.population[:, :, 0],
        "Sx": np.concatenate([survival, survival[:, :, -1:]], axis=2),
        "netmigr_adj": demography.net_migration(given, inputs.calendar_year),
        "asfr": inputs.fertility_rate,
        "births_sex_prop": inputs.birth_sex_fraction,
        "tfr": given.tfr,
        "incidinput": inputs.direct_incidence,
        "transmission_rate_hts": np.zeros(10 * years),
        "incrr_age": inputs.incidence_age_ratio,
        "incrr_sex": inputs.incidence_sex_ratio,
        "cd4_mort": inputs.mortality_untreated,
        "cd4_prog": inputs.cd4_progression,
        "cd4_initdist": inputs.cd4_initial,
        "artcd4elig_idx": (inputs.art_eligible_stage - 1).astype(np.int32),
        "art_mort": inputs.mortality_art,
        "artmx_timerr": inputs.mortality_art_trend,
        "cd4_nonaids_excess_mort": inputs.excess_mortality_untreated,
        "art_nonaids_excess_mort": np.zeros_like(inputs.mortality_art),
        "art_dropout_rate": inputs.dropout_rate,
        "art15plus_num": inputs.art_target,
        "art15plus_isperc": inputs.art_target_is_fraction.astype(np.int32),
        "art_initiation_rate": np.zeros((years, 2)),
        "h_art_stage_dur": np.full(2, 0.5),
        "fert_rat": inputs.fertility_ratio_untreated[:, :, 0],
        "cd4fert_rat": np.ones(7),
        "frr_art6mos": np.ones(8),
        "pwid_prop_hivpop": np.zeros(years),
        "pwid_sex_ratio": np.zeros(years),
    }
    return {name: np.asfortranarray(values.T) for name, values in arrays.items()} | {
        "projection_start_year": int(inputs.years[0]),
        "projection_period": "calendar" if inputs.calendar_year else "midyear",
        "hts_per_year": 10,
        "t_ART_start": int(inputs.art_target.any(axis=1).argmax()),
        "incidence_model_choice": 0,
        "initial_incidence": 0.0,
        "epidemic_start_hts": 0,
        "relative_infectiousness_art": inputs.art_relative_infectiousness,
        "scale_cd4_mort": int(inputs.scale_mortality),
        "art_dropout_recover_cd4": int(inputs.dropout_recovers_cd4),
        "art_alloc_mxweight": inputs.allocation_mortality_weight,
        "pAG_INCIDPOP": 35,
        "pIDX_INCIDPOP": 15,
        "frr_scalar": 1.0,
        "pwid_hivpos_nonaids_mortality": 0.0,
        "art_entry_option": 0,
    }


def main() -> None:
    source = read_input(spectrum_file(MAPUTO))
    inputs, everything = prepare(source), measures_for(REPORTED)
    fitting = {"measures": measures_for(["prevalence", "pregnant_prevalence"]), "last_year": 2017}

    def ours(draws, threads, direct=False, **options):
        rate = np.full((len(inputs.step_times), draws), 0.2)
        infections = Transmission(rate, np.full(draws, 1e-3), 50)
        if direct:
            infections = DirectIncidence(np.tile(inputs.direct_incidence[:, None], draws))
        options = {"measures": everything} | options
        return draws, lambda: project(inputs, infections, threads=threads, **options)

    cases = {
        "hivest, direct incidence, all outputs": ours(DRAWS, 1, direct=True),
        "hivest, transmission, all outputs": ours(DRAWS, 1),
        "hivest, transmission, as in a fit": ours(DRAWS, 1, **fitting),
        "  in single precision": ours(DRAWS, 1, rough=True, **fitting),
        "  on two threads": ours(DRAWS, 2, **fitting),
        "  ten times the draws": ours(10 * DRAWS, 1, **fitting),
        "  ten times the draws, two threads": ours(10 * DRAWS, 2, **fitting),
        "hivest, one draw alone": ours(1, 1),
    }
    start = time.process_time()
    our_plhiv = ours(1, 1, direct=True)[1]().counts["positive"][40].sum()
    print(f"compiling: {time.process_time() - start:.1f} s CPU")
    try:
        from leapfrog_py import run_model
    except ImportError:
        print("leapfrog-py is not installed, so it is not timed")
    else:
        parameters, years = leapfrog_parameters(source, inputs), range(1970, inputs.years[-1] + 1)
        name = "leapfrog-py, direct incidence, coarse ages"
        cases[name] = 1, lambda: run_model(parameters, "HivCoarseAgeStratification", years)
        theirs = cases[name][1]()["p_hivpop"][15:, :, 40].sum()
        print(f"adults with HIV in 2010: hivest {our_plhiv:,.0f}, leapfrog-py {theirs:,.0f}")

    times = {name: [] for name in cases}
    for _ in range(REPEATS):
        for name, (draws, run) in cases.items():
            start = np.array([time.process_time(), time.perf_counter()])
            run()
            times[name].append(([time.process_time(), time.perf_counter()] - start) * 1e3 / draws)
    for name, measured in times.items():
        print("{:45}{:.3f} ms CPU, {:.3f} ms wall a draw".format(name, *np.min(measured, axis=0)))
    for name in (name for name in ROWS if name in times):
        cpu, wall = np.min(times[name], axis=0)  # ms for one are seconds for a thousand
        print_row(ROWS[name], "Maputo, 52 years, one thread", f"{wall:.2f}", f"{cpu:.2f}", "")

    assembly = next(iter(project_blocks.inspect_asm().values()))
    arithmetic = re.findall(
        r"^\tv?(?:add|sub|mul|div|fn?m\w+?)(pd|sd)\t.*%(\w)mm\d+$", assembly, re.M
    )
    print("arithmetic instructions by (packed or scalar, register):", dict(Counter(arithmetic)))


if __name__ == "__main__":
    main()
