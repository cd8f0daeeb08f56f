"""What the environments that show a row for each of a few files share."""
