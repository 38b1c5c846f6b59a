"""The public interface. `__init__.py` reads this list, and imports each name on first use."""

from pomdp_planners.catalog import open_model as open_model
from pomdp_planners.errors import ImpossibleObservationError as ImpossibleObservationError
from pomdp_planners.errors import InputError as InputError
from pomdp_planners.errors import PlannerError as PlannerError
from pomdp_planners.formats.models import load_model as load_model
from pomdp_planners.formats.models import save_model as save_model
from pomdp_planners.formats.policies import load_policy as load_policy
from pomdp_planners.formats.policies import save_policy as save_policy
from pomdp_planners.models.continuous import ContinuousActionModel as ContinuousActionModel
from pomdp_planners.models.derived import with_discount as with_discount
from pomdp_planners.models.derived import with_horizon as with_horizon
from pomdp_planners.models.functions import model_from_functions as model_from_functions
from pomdp_planners.models.tabular import TabularModel as TabularModel
from pomdp_planners.policies.alpha_vectors import AlphaVectorPolicy as AlphaVectorPolicy
from pomdp_planners.policies.continuous import ContinuousActionPolicy as ContinuousActionPolicy
from pomdp_planners.policies.graph import PolicyGraph as PolicyGraph
from pomdp_planners.policies.simulation import Evaluation as Evaluation
from pomdp_planners.policies.simulation import evaluate as evaluate
from pomdp_planners.solvers.base import Progress as Progress
from pomdp_planners.solvers.base import Solution as Solution
from pomdp_planners.solvers.baselines import QMDP as QMDP
from pomdp_planners.solvers.baselines import Blind as Blind
from pomdp_planners.solvers.baselines import FastInformedBound as FastInformedBound
from pomdp_planners.solvers.perseus import Perseus as Perseus
from pomdp_planners.solvers.perseus import SampledPerseus as SampledPerseus
