"""From points to a Response, with the errors that they share and remarks on them."""
