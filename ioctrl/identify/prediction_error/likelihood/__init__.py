"""The likelihood of a record, in three forms."""
