"""Messages, recordings and result files, turned into NumPy and back."""
