"""Let libraries that keep caches start where the home folder is read-only."""

import atexit
import os
import shutil
import tempfile
from pathlib import Path


def redirect_unwritable_caches() -> None:
    """PyTensor and ArviZ write under the home folder as they are imported, and fail if they cannot."""
    home, flags = Path(os.path.expanduser("~")), os.environ.get("PYTENSOR_FLAGS", "")  # noqa: PTH111 (never raises)
    homeless = {
        "PYTENSOR_FLAGS": home / ".pytensor",
        "XDG_CACHE_HOME": Path(os.getenv("XDG_CACHE_HOME", home / ".cache")),
    }
    if "compiledir" in flags:
        del homeless["PYTENSOR_FLAGS"]
    for setting, folder in homeless.items():
        if os.name == "posix" and not os.access(folder if os.access(folder, os.F_OK) else folder.parent, os.W_OK):
            atexit.register(shutil.rmtree, scratch := tempfile.mkdtemp(prefix="bayesauction-"), ignore_errors=True)
            redirected = f"{flags},base_compiledir={scratch}".lstrip(",")
            os.environ[setting] = redirected if setting == "PYTENSOR_FLAGS" else scratch
