"""The SQL record of datasets, tables, jobs, their units of work and their results."""
