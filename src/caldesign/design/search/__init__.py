"""How the best points for a criterion are found."""
