"""Messages, the engine, the worker, file readers and the command line.

The public surface is the `aftershock` command, its messages, routes and metrics; these modules are internal.
"""
