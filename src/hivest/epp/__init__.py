"""EPP-ASM: incidence from antenatal surveillance and household surveys (Eaton et al. 2019)."""

from typing import TYPE_CHECKING

from hivest.lazy import export_lazily

if TYPE_CHECKING:
    from hivest.epp.batch import fit_many
    from hivest.epp.exporting import export
    from hivest.epp.fit import fit
    from hivest.epp.run import EppRun
    from hivest.epp.validation import validate

__all__ = ["EppRun", "export", "fit", "fit_many", "validate"]

export_lazily(
    __name__,
    {
        "EppRun": "run",
        "export": "exporting",
        "fit": "fit",
        "fit_many": "batch",
        "validate": "validation",
    },
)
