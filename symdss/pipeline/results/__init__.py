"""What the verbs return: reduced problems, results and their tables."""
