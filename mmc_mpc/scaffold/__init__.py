"""`mmc-mpc new`: a commented converter file to start from."""
