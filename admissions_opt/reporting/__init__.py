"""A solved market as one self-contained HTML page for a policy reader."""

from .page import report

__all__ = ["report"]
