"""The default sampler, untuned, on every public EPP region with every model."""

import time

from measuring import MAPUTO, hide_warnings, spectrum_file

from hivest import read_input
from hivest.epp.sampling import plan_fit, sample
from hivest.epp.settings import FitSettings

FILES = (MAPUTO, "demo_mwi2019_northern", "Botswana2018", "Botswana2019")


def main() -> None:
    hide_warnings()
    print("file, region, model, knot spacing, converged, evaluations, ESS, Pareto k, CPU seconds")
    for name in FILES:
        source = read_input(spectrum_file(name))
        for settings in (FitSettings(model="all"), FitSettings(knot_spacing=1)):
            for task in plan_fit(source, settings, None).tasks:
                start = time.process_time()
                found = sample(task, threads=1).diagnostics
                print(
                    f"{name}, {task.label}, {settings.knot_spacing:g}, {found['converged']}, "
                    f"{found['evaluations']}, {found['ess']:.0f}, {found['pareto_k']:.2f}, "
                    f"{time.process_time() - start:.1f}",
                    flush=True,
                )


if __name__ == "__main__":
    main()
