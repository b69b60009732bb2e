"""Three engines that answer the same questions about a model, and the choice among them."""
