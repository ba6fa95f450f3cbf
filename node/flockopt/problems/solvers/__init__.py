"""Projections, local solves and the central reference optimum."""
