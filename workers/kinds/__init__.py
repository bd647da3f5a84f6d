"""What each kind of job computes."""

from workers.kinds.backtest import BacktestKind
from workers.kinds.base import Kind
from workers.kinds.fit import BootstrapKind, FitKind

KINDS: dict[str, Kind] = {
    "fit": FitKind(),
    "bootstrap": BootstrapKind(),
    "backtest": BacktestKind(),
}
