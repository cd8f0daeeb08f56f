"""What web servers' logs share, in lines or tables: the URL, the status, the client, and the cache's verdict."""
