"""One frequency to one point: the drive, the ranges, the capture and the tone in it."""
