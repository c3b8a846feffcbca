"""The steam-ehr command."""
