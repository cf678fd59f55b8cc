"""Few-shot robot learning by importance weighted retrieval.

The public Python names are those in `__all__`. They load on first use, so that importing this
package costs nothing and never loads torch.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from iwr_core.api import evaluate, retrieve, teach
    from iwr_core.common.errors import IwrError
    from iwr_core.data.importing.sources import open_dataset
    from iwr_core.learners.inference import load_policy
    from iwr_core.retrieval.kde import log_importance_weights

__version__ = "0.1.0"
__all__ = [
    "IwrError",
    "evaluate",
    "load_policy",
    "log_importance_weights",
    "open_dataset",
    "retrieve",
    "teach",
]

_MODULES = {
    "IwrError": "common.errors",
    "load_policy": "learners.inference",
    "log_importance_weights": "retrieval.kde",
    "open_dataset": "data.importing.sources",
} | dict.fromkeys(("evaluate", "retrieve", "teach"), "api")


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module 'iwr_core' has no attribute {name!r}")
    return getattr(import_module(f"iwr_core.{_MODULES[name]}"), name)
