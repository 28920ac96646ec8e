"""Markets of individual students: deferred acceptance, and the ways to and from the continuum model."""

from .applications import Applications
from .layouts import from_lists, from_ranks, from_ratings
from .matching import Match, match
from .records import probabilities, score_cutoffs, to_market
from .sampling import SampledMarket, estimate_cutoffs, sample_market
from .stability import blocking_pairs, implied_cutoffs, induced_assignment

__all__ = [
    "Applications",
    "Match",
    "SampledMarket",
    "blocking_pairs",
    "estimate_cutoffs",
    "from_lists",
    "from_ranks",
    "from_ratings",
    "implied_cutoffs",
    "induced_assignment",
    "match",
    "probabilities",
    "sample_market",
    "score_cutoffs",
    "to_market",
]
