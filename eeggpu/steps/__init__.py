"""The steps from which a recipe is made, and the classes from which to make your own.

Each built-in step takes the options of the function of the same name, and those of `Step`.
"""

from eeggpu.steps.base import Step as Step
from eeggpu.steps.channel_list import SetChannels as SetChannels
from eeggpu.steps.channels import FindBadChannels as FindBadChannels
from eeggpu.steps.channels import InterpolateChannels as InterpolateChannels
from eeggpu.steps.context import Context as Context
from eeggpu.steps.context import Result as Result
from eeggpu.steps.costly import FindCostlySegments as FindCostlySegments
from eeggpu.steps.data import Data as Data
from eeggpu.steps.epochs import MakeEpochs as MakeEpochs
from eeggpu.steps.filters import Butterworth as Butterworth
from eeggpu.steps.filters import Resample as Resample
from eeggpu.steps.filters import SubtractBaseline as SubtractBaseline
from eeggpu.steps.found import Figure as Figure
from eeggpu.steps.found import Found as Found
from eeggpu.steps.found import ScalpMap as ScalpMap
from eeggpu.steps.gaps import BridgeGaps as BridgeGaps
from eeggpu.steps.ica import FitIca as FitIca
from eeggpu.steps.ica import LabelComponents as LabelComponents
from eeggpu.steps.lines import CleanLine as CleanLine
from eeggpu.steps.lines import RemoveMains as RemoveMains
from eeggpu.steps.marking import FindBadSegments as FindBadSegments
from eeggpu.steps.measures import MeasureAmplitude as MeasureAmplitude
from eeggpu.steps.pops import RepairPops as RepairPops
from eeggpu.steps.reference import Rereference as Rereference
from eeggpu.steps.removal import RemoveComponents as RemoveComponents
from eeggpu.steps.trends import LocalDetrend as LocalDetrend
from eeggpu.steps.trends import ReduceRinging as ReduceRinging
from eeggpu.steps.trends import Regress as Regress
from eeggpu.steps.trends import RobustDetrend as RobustDetrend

__all__ = sorted(name for name, value in globals().items() if isinstance(value, type))
