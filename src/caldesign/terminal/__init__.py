"""What a person sees while caldesign works: one line of progress, and the one cause of a failure."""
