"""The tables that a problem names, read and checked against it."""
