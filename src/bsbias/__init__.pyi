# The public names. `__init__.py` reads this list, and imports each name on its first use.
from . import exceptions as exceptions
from . import pricing as pricing
from .data.sample._cells import Cells as Cells
from .data.sample._read import read_quotes as read_quotes
from .models._load import load as load
from .models.panel._model import PanelBSModel as PanelBSModel
from .models.sriplung.black_scholes._model import BlackScholesModel as BlackScholesModel
from .models.sriplung.cev._model import CEVModel as CEVModel
from .models.sriplung.dynamic._model import DynamicBSModel as DynamicBSModel
from .models.sriplung.exponential._model import ExponentialBSModel as ExponentialBSModel
from .models.sriplung.robust._model import RobustBSModel as RobustBSModel
from .models.surface._model import SurfaceModel as SurfaceModel
from .report._report import write_report as write_report
from .simulation._chains import simulate_chain as simulate_chain
from .simulation._trades import load_example as load_example
from .simulation._trades import simulate as simulate
from .simulation._warrants import simulate_warrants as simulate_warrants
from .studies.comparison._comparison import compare_models as compare_models
from .studies.constant_volatility._test import constant_volatility_test as constant_volatility_test
from .studies.estimators._comparison import (
    compare_volatility_estimators as compare_volatility_estimators,
)
from .studies.forecasting._backtest import backtest as backtest
from .studies.forecasting._holdout import holdout as holdout
from .studies.groups._table import fit_groups as fit_groups
from .studies.specifications._comparison import compare_specifications as compare_specifications
from .studies.specifications._conventional import conventional_approaches as conventional_approaches
from .studies.valuation._estimation_bias import estimation_bias_test as estimation_bias_test
from .studies.valuation._hedged_returns import hedged_returns as hedged_returns
from .studies.valuation._market_on_model import market_on_model as market_on_model
from .studies.warrants._study import warrant_bias as warrant_bias

__version__: str
from ._tables._regressions import regression_table as regression_table
from .studies.description._description import describe as describe
