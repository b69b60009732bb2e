"""What an engineer asks of a design."""
