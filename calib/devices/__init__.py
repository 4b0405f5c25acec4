"""The built-in devices, written against calib.model just as a user's would be.

Each is a folder, found by looking: `model.py` holds its MODEL, `example/` what `calib new` writes,
and `commands.py`, if there is one, adds its own analyses to the command.
"""
