"""What the analyst asked of the optimiser."""

from collections.abc import Callable
from dataclasses import dataclass

from ..settings import Settings
from .reduced.incumbent import TrialPoint
from .reduced.reduced_problem import PolicyProblem


@dataclass(frozen=True)
class PolicyRequest:
    """The arguments of `solve`. `method` is "auto", "ncp" or "mip", and `optimum` is "auto", "local" or "global"."""

    method: str
    optimum: str
    settings: Settings
    # What to run in place of the usual local search, by a caller who knows more of the problem.
    search: Callable[[PolicyProblem, TrialPoint, "PolicyRequest"], None] | None = None

    @property
    def insists(self) -> bool:
        """Whether to go on until there is a proof, whatever the effort."""
        return self.optimum == "global" or self.method == "mip"

    @property
    def wants_proof(self) -> bool:
        """Whether to try for a proof at all."""
        return self.insists or (self.optimum == "auto" and self.method == "auto")
