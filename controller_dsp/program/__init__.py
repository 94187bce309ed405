"""Compiles a graph for the processor. `docs/how/processor.md` explains it."""
