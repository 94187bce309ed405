"""Compiles a graph for the processor: quantise, fuse, schedule, encode. `docs/processor.md` explains it."""
