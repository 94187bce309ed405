"""The board's top with the emulator in place of its pins, and what plays and records a scenario there."""
