"""From the columns that any reader gives to requests: choosing, filtering, ordering and numbering."""
