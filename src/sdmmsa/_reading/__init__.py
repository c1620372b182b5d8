"""From a file to studies: formats give a table, layouts its roles, and checks look at the rest."""
