"""From bytes to lines and cells: encodings, separators, headers and dates."""
