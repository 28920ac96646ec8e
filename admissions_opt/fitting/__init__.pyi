from .backtesting import Backtest as Backtest
from .backtesting import backtest as backtest
from .block import InverseBlock as InverseBlock
from .diagnosis import Diagnosis as Diagnosis
from .entry import fit as fit
from .result import Fit as Fit
