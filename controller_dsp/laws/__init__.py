"""The built-in control laws."""

from .base import Law, OpenLoop
from .enhanced import EnhancedLaw
from .indirect import IndirectLaw
from .paper import PaperLaw

LAWS: dict[str, type[Law]] = {
    "enhanced": EnhancedLaw,
    "paper": PaperLaw,
    "indirect": IndirectLaw,
    "open": OpenLoop,
}
