"""From a Response to poles, zeros, f0 and Q, with their uncertainties."""
