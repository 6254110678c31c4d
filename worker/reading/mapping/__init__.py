"""Maps the fields of a decoded record to samples. Topics and JSON files both use it."""
