"""From a side's duties to its gates."""
