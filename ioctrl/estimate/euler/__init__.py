"""Euler equations of demand for capital and labor: Tsurumi's (1971), and those of a `Firm`."""
