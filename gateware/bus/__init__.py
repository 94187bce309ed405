"""The host's way in: AXI4-Lite, and the registers behind it."""
