"""The record of jobs, and the Celery workers that compute them."""
