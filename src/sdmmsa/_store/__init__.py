"""The calibration file, and the journal that resumes it."""
