"""From a Response and its design to the part that is wrong."""
