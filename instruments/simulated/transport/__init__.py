"""The ways to reach a simulated instrument: in process, raw TCP and VXI-11."""
