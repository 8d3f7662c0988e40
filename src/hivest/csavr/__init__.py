"""CSAVR: incidence from case surveillance and vital registration (Mahiane et al. 2019)."""

from typing import TYPE_CHECKING

from hivest.lazy import export_lazily

if TYPE_CHECKING:
    from hivest.csavr.batch import fit_many
    from hivest.csavr.fit import fit
    from hivest.csavr.run import CsavrRun

__all__ = ["CsavrRun", "fit", "fit_many"]

export_lazily(__name__, {"CsavrRun": "run", "fit": "fit", "fit_many": "batch"})
