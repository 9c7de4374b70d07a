"""What the filter should be: templates, sections, circuits and their analysis."""
