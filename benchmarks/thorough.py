"""The tests, with the full number of random cases: 1,000 for each paper's theorems."""

import os
import subprocess
import sys
from pathlib import Path

command = [sys.executable, "-m", "pytest", *sys.argv[1:]]
environment = os.environ | {"EPICHOICE_THOROUGH": "1"}
sys.exit(subprocess.run(command, cwd=Path(__file__).parents[1], env=environment).returncode)
