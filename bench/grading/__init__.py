"""Checkoffs: a rubric, one student's attempt, and a whole class."""
