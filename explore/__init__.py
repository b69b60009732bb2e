"""srn: explore the reliability of redundant equipment."""
