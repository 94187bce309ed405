"""`mmc-mpc simulate`: one closed-loop run, its result files and its report."""
