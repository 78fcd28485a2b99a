"""The main job: observability, then the estimate, then bad data, into one result."""
