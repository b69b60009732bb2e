"""srn: explore the reliability of redundant equipment."""

__version__ = "1.0.0"
