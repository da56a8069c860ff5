"""The methods of `classify-samples` by name. Each is imported when it is first asked for."""

from collections.abc import Callable
from dataclasses import dataclass
from importlib import import_module
from typing import Any


@dataclass(frozen=True)
class Method:
    """``path`` names a ``fit(training: Training, params) -> Classifier`` in this package.

    A fitted model that uses only some columns lists them in its attribute ``columns``.
    """

    path: str
    selects: bool = False  # it chooses its own markers, unless --select is given
    raw: bool = False  # it takes the values as read, with nan: no logs, imputation or selection

    def load(self) -> Callable[..., Any]:
        module, name = self.path.split(".")
        fit: Callable[..., Any] = getattr(import_module(f"proteo_cli.classify.{module}"), name)
        return fit


METHODS = {
    "auto": Method("shrinkage.fit", selects=True),
    "lda": Method("rules.fit"),
    "3nn": Method("rules.fit"),
    "svm": Method("rules.fit"),
    "ppc": Method("ppc.fit", raw=True),
}
