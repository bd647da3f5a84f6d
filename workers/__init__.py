"""The record of jobs, and the Celery workers that compute them."""

import sys
from importlib.machinery import PathFinder
from pathlib import Path


def _give_way_to_the_installed_copy() -> None:
    """Keep an earlier release that is started inside this checkout from running this code.

    It starts Celery directly, which imports from the current folder even under -P. Its API and its
    workers would then be of different versions, on one store.
    """
    if not sys.flags.safe_path or sys.path[0] != str(Path.cwd()):
        return
    installed = PathFinder.find_spec(__name__, sys.path[1:])
    if installed and installed.origin and not Path(installed.origin).samefile(__file__):
        del sys.path[0]
        __path__[:] = installed.submodule_search_locations or []


_give_way_to_the_installed_copy()
