"""`mmc-mpc check`: what follows from a converter file, before any simulation."""
