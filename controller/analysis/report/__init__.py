"""Results as spreadsheets, and as one HTML page that needs no network."""
