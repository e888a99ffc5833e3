"""The statistics, on arrays. Nothing here knows AnnData."""
