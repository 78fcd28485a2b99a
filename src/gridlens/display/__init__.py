"""What a result shows of itself, whatever the medium: a page of words, layers, charts and tables."""
