"""One module a command. Each imports the slow libraries inside its function, for --help."""
