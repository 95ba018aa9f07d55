import subprocess
import sys
import zipfile
from pathlib import Path

ROOT = Path(__file__).parents[1]


def test_the_wheel_holds_every_file_of_both_packages_and_nothing_else(tmp_path):
    subprocess.run(
        [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path], cwd=ROOT, check=True
    )
    with zipfile.ZipFile(next(tmp_path.glob("orchestra_opt-*.whl"))) as wheel:
        packed = {name for name in wheel.namelist() if ".dist-info/" not in name}
    packages = [ROOT / "orchestra", ROOT / "tui" / "orchestra_tui"]
    files = {str(path.relative_to(p.parent)) for p in packages for path in p.rglob("*") if path.is_file()}
    assert packed == {name for name in files if "__pycache__" not in name}
