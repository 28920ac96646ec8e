"""Refuse work that would exhaust memory, before it starts."""

import psutil

from .errors import SolveError


def require_memory(size: float, what: str, instead: str) -> None:
    """Raise unless `size` bytes fit in half of this machine's memory."""
    total = psutil.virtual_memory().total
    if size > total / 2:
        raise SolveError(
            f"{what} would need about {size / 1e9:,.0f} GB, and this machine has {total / 1e9:,.0f} GB. {instead}"
        )
