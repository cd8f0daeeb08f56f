"""What several commands use: arguments, and printing."""
