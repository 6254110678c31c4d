"""The parts of a detector. Each file owns its sizes, its fit, its step and its threshold.

To add one, subclass `Part`, list it in `cdm.engine.layout`, give it a share in `cdm.engine.threshold_tables`,
and call its step in `cdm.engine.loop`.
"""
