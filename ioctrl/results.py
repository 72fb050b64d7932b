"""The types of what ioctrl's calls return, for annotations and for the reference.

Get a result from the call that returns it. The constructors are not public, and may change.
"""

from .adaptive.laws.controller import AdaptiveController
from .adaptive.laws.gradient import GradientLawResponse
from .adaptive.laws.response import AdaptiveResponse
from .adaptive.laws.stocks import StocksLawResponse
from .adaptive.model_reference import ModelReferenceController
from .capacity.regulator import CapacityRegulator, DiskMargin
from .capacity.response import PlanResponse
from .estimate.anderson_rubin import AndersonRubinSet
from .estimate.euler.firm import FirmResults
from .estimate.euler.region import AndersonRubinRegion
from .estimate.euler.results import EquationResults
from .estimate.linear import IVResults
from .estimate.monte_carlo import MonteCarloResults
from .estimate.specification import ChiSquareTest
from .feedback.predictive.block import PredictiveController
from .feedback.stabilizer.block import Stabilizer
from .firm.imbedding import TwoPointSolution
from .firm.plan import FirmPlan
from .identify.markov.estimation import MarkovEstimate
from .identify.results import ParameterFit
from .identify.structural.report import IdentifiabilityReport
from .leontief.feedback import DemandFeedback
from .leontief.growth import Turnpike
from .leontief.regulator import TurnpikeRegulator
from .leontief.response import EconomyResponse
from .observers.full_state import AdaptiveObserver, AdaptiveObserverResponse
from .observers.output import OutputObserver
from .observers.response import OutputObserverResponse
from .optimal.response import OptimalResponse
from .optimal.steady.saddle import SteadyState
from .studies.calibrated import CalibrationResult
from .studies.cluster import SweepResult

__all__ = [
    "AdaptiveController",
    "AdaptiveObserver",
    "AdaptiveObserverResponse",
    "AdaptiveResponse",
    "AndersonRubinRegion",
    "AndersonRubinSet",
    "CalibrationResult",
    "CapacityRegulator",
    "ChiSquareTest",
    "DemandFeedback",
    "DiskMargin",
    "EconomyResponse",
    "EquationResults",
    "FirmPlan",
    "FirmResults",
    "GradientLawResponse",
    "IVResults",
    "IdentifiabilityReport",
    "MarkovEstimate",
    "ModelReferenceController",
    "MonteCarloResults",
    "OptimalResponse",
    "OutputObserver",
    "OutputObserverResponse",
    "ParameterFit",
    "PlanResponse",
    "PredictiveController",
    "Stabilizer",
    "SteadyState",
    "StocksLawResponse",
    "SweepResult",
    "Turnpike",
    "TurnpikeRegulator",
    "TwoPointSolution",
]
