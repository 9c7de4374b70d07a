"""Netlists, op-amp models and nodal analysis."""
