"""The response to a square wave: rise time, overshoot and settling."""
