"""Reading a design: compose, validate, expand."""
