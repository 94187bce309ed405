"""From a law's graph to the place and the clock of each operation. `docs/architecture.md` has the picture."""
