"""Results as people read them: tables, overlays and the output folder."""
