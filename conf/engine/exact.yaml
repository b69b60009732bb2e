# Exact answers or certain bounds, or else a refusal.
name: exact
