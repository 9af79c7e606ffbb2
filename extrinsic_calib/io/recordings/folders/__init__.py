"""The parts of a recording that is a folder of files: its layout, its stamps, and its files' formats."""
