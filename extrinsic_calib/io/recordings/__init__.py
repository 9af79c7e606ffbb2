"""Bags, folders and arrays, read as one kind of recording."""
