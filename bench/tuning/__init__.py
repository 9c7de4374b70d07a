"""Live f0 and Q of one section while a trimmer is turned, and which way to turn it."""
