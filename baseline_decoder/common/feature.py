"""Features that can be in a decoder's search as well as rerank its lists."""

from typing import Any

from rerank.plugins.api import Feature


class SearchFeature(Feature):
    model: Any
    """What `fit` leaves, and what a decoder is given."""

    @property
    def units(self) -> str | None:
        """What it scores, as `Trainer.units` names it; None if only whole hypotheses."""
        return None
