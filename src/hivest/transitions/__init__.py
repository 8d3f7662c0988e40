"""Transition rates from one survey, and short projections from them (Blaizot et al. 2015)."""

from typing import TYPE_CHECKING

from hivest.lazy import export_lazily

if TYPE_CHECKING:
    from hivest.transitions.beside_recency import with_recency
    from hivest.transitions.fit import rates
    from hivest.transitions.projection import project

__all__ = ["project", "rates", "with_recency"]

export_lazily(__name__, {"project": "projection", "rates": "fit", "with_recency": "beside_recency"})
