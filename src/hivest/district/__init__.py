"""District incidence over space and time (Wolock, Flaxman and Eaton 2019)."""

from typing import TYPE_CHECKING

from hivest.lazy import export_lazily

if TYPE_CHECKING:
    from hivest.district.fit import fit
    from hivest.district.validation import validate

__all__ = ["fit", "validate"]

export_lazily(__name__, {"fit": "fit", "validate": "validation"})
