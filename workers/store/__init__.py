"""The SQL record of datasets, jobs, their units of work and their results."""
