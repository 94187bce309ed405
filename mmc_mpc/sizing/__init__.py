"""`mmc-mpc design`: from voltages, power and a switch's rating to a converter file."""
