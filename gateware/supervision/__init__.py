"""The host's commands, and the converter's state."""
