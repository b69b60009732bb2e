"""What both simulators share: how many histories to run, and how to make measures with 95% intervals of them."""
