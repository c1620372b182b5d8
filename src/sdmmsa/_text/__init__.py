"""How a number, a unit or a table is written."""
