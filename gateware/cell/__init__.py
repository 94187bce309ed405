"""The gateware at the far end of a link."""
