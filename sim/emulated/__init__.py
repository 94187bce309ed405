"""The host's side of the emulator: from a scenario to its words."""
