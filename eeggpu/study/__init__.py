"""Many files: planning, jobs, workers, side files and the study table."""
