"""What each kind of job computes."""

from workers.kinds.backtest import BacktestKind
from workers.kinds.base import Kind
from workers.kinds.basis import BasisKind
from workers.kinds.fit import BootstrapKind, FitKind
from workers.kinds.valuation import ValuationKind
from workers.kinds.value_at_risk import ValueAtRiskKind

KINDS: dict[str, Kind] = {
    "fit": FitKind(),
    "bootstrap": BootstrapKind(),
    "basis": BasisKind(),
    "backtest": BacktestKind(),
    "valuation": ValuationKind(),
    "value_at_risk": ValueAtRiskKind(),
}
