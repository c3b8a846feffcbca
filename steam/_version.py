__version__ = "0.1.0"

# Raised whenever the same inputs and seed would give different estimates.
METHOD_VERSION = 1
