"""The gateware as text."""

import os

# Amaranth would prefer any Yosys on PATH. The text that is tidied and proved is that of its own.
os.environ.setdefault("AMARANTH_USE_YOSYS", "builtin")
