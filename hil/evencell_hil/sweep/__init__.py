"""Tolerance studies and parameter grids."""
