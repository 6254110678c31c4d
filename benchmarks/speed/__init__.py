"""`make bench`: what the library and the worker cost, each beside its peers in one run."""
