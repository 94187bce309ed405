"""The power stage in logic, in real time. `docs/how/emulator.md` has the method."""
