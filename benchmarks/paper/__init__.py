"""The experiments of Stucchi, Frittoli and Boracchi (2022). docs/paper.md has the results."""
