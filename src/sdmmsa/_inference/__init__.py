"""From estimates and a hypothesis to decisions, p-values and bounds; and the diagnostics."""
