"""Writes the controller out for Vivado. The entry point is :func:`mmc_mpc.export.project.export`."""
