"""The two routes to a limit: symbolic leading terms, and numeric samples."""
