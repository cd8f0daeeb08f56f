"""What several environments use: episodes, steps, vector forms and rendering."""
