"""The parts of a detector: statistics that each watch for one kind of change, one to a file.

To add a part, subclass `Part`, append it to `PARTS` in `cdm.engine.layout`, give it a share of the
false-alarm rate in `cdm.engine.threshold_tables`, and call its step in `cdm.engine.loop`.
"""
