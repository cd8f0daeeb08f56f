"""Every plot, and the HTML report."""
