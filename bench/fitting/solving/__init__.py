"""The likeliest values of one model's parameters, and the noise of the points."""
