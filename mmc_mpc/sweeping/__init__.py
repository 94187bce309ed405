"""`mmc-mpc sweep`: many runs over the tolerances of the hardware."""
