"""What equipment is and does. Internal: the public API is what `explore` exports."""
