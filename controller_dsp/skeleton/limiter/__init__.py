"""Stands between every source of duties and the modulator. `docs/how/safety.md` has the reasons."""

from .ac import Means
from .limiter import Limited, Limiter

__all__ = ["Limited", "Limiter", "Means"]
