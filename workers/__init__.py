"""The record of jobs, and the Celery workers that compute them."""

import sys
from importlib.machinery import PathFinder
from pathlib import Path


def _give_way_to_the_installed_copy() -> None:
    """Keep an installed service that is started inside a checkout from running the checkout's code.

    The service starts Celery with -P, but Celery imports from the current folder all the same. The
    API and the workers would then be of different versions, on one store.
    """
    if not sys.flags.safe_path or sys.path[0] != str(Path.cwd()):
        return
    installed = PathFinder.find_spec(__name__, sys.path[1:])
    if installed and installed.origin and not Path(installed.origin).samefile(__file__):
        del sys.path[0]
        __path__[:] = installed.submodule_search_locations or []


_give_way_to_the_installed_copy()
