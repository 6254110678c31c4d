"""The engine that runs the parts for many classes: their memory, the compiled loop and their life cycle."""
