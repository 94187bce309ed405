"""`mmc-mpc compare`: a measurement, laid over a run."""
