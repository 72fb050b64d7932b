"""The result of a fit to records, and its diagnostics."""
