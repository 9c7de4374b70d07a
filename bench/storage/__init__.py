"""Files that filterbench writes and must always be able to read again."""
