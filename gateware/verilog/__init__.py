"""The gateware as text."""
