"""Every contract: the study file, the input tables, the result tables and the manifest."""
