"""Adding candidates to a list, by recombining the ones that it has."""

from typing import TYPE_CHECKING

from rerank.runtime.lazy import lazy_names

if TYPE_CHECKING:
    from rerank.expansion.expander import Expander, expand
    from rerank.expansion.spans import Span, origins

__all__ = ["Expander", "Span", "expand", "origins"]

_MODULES = {"Expander": "expander", "Span": "spans", "expand": "expander", "origins": "spans"}
__getattr__ = lazy_names(__name__, _MODULES)
