"""`mmc-mpc check`: what follows from a converter file, and whether it can be made to trip."""

TRIAL_TIME = 4.0  # seconds; here, so that the command line has it without importing the simulator
