"""One reader per file format. Each has `read`, which gives a `Table`, and most have `matches`."""
