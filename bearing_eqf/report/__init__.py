"""What a person looks at after a run: scores, charts, the page and the overlay video."""
