"""Reading the files that people have: sweeps from other tools, typed tables, scope captures."""
