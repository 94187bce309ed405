"""A side's cell voltages: their calibration, their sums, and the trims that balance them."""
