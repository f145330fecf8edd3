"""Space-filling designs: support points, MaxPro, maximin and minimax."""
