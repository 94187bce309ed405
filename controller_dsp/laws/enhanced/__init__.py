"""The default law."""

from .law import EnhancedLaw

__all__ = ["EnhancedLaw"]
