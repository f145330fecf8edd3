"""What makes one design better than another."""
