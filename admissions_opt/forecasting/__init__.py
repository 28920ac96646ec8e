"""Next year's cutoffs from a market's past years, with intervals from real errors."""

from .entry import forecast, track_record
from .record import Backtest
from .result import Forecast

__all__ = ["Backtest", "Forecast", "forecast", "track_record"]
