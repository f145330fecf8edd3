"""From measurements to a posterior, a discrepancy and predictions."""
