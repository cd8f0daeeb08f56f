"""The `cache-gym` command, one file per subcommand."""
