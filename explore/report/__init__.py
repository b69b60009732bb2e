"""Results as pages: in the terminal, in spreadsheets and in HTML."""
