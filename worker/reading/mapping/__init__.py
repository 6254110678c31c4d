"""The one mapping from fields to a sample: paths, flattening, `ignore` and times, for records and tables."""
