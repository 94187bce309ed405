"""Writes the controller out for Vivado."""
