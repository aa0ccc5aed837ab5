"""The run of one recording: recipes, the runner and findings."""
