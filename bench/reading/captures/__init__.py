"""From scope captures of a sine to points of a sweep."""
