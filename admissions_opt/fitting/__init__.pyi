from .diagnosis import Diagnosis as Diagnosis
from .entry import fit as fit
from .result import Fit as Fit
