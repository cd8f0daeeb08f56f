"""One reader per file format. `detect` chooses among them."""
