"""Measure a filter, fit it, judge it and name the wrong part."""
