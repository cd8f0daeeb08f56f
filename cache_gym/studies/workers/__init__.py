"""Getting a study's runs done, in local processes or on a cluster."""
