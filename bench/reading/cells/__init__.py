"""From bytes to cells: encodings, workbooks, separators and numbers."""
