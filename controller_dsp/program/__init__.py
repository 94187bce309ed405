"""Compiles a graph for the processor: quantise, fuse, schedule, encode. `docs/how/processor.md` explains it."""
