"""Celery's command line, run as a module.

Celery imports its tasks with the current folder first on the path, even under -P. Importing them
before it does, here and in each child, keeps a user's own `workers` folder from being run instead.
"""

from celery.__main__ import main

import workers.tasks  # noqa: F401

if __name__ == "__main__":
    main()
