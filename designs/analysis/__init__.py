"""What a design will do when built: pole shifts, margins, tolerances and time responses."""
