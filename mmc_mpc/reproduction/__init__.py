"""`mmc-mpc reproduce`: the results of Martin, Li and Anubi, with each claim put to the test."""
