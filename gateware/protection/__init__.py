"""A side's trips."""
