import os
from pathlib import Path

import platformdirs


def home_folder() -> Path:
    """Where this user's bench file, calibrations and locks live. It may not exist yet."""
    chosen = os.environ.get("FILTERBENCH_HOME")
    return Path(chosen) if chosen else platformdirs.user_data_path("filterbench", appauthor=False)
