"""Run Farflung from a checkout with nothing but Python. Each job first sets up its environment.

python bootstrap.py solve examples/towns.csv -p 8    any farflung command
python bootstrap.py test [PYTEST ARGUMENTS]          the tests
python bootstrap.py lint                             ruff, mypy and the import check
python bootstrap.py benchmark [ARGUMENTS]            Farflung beside its peers
"""

import os
import subprocess
import sys
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parent


def environment(folder: str, extras: str = "", groups: tuple[str, ...] = ()) -> Path:
    """Install what is missing, and return the folder that holds the environment's programs."""
    import tomllib

    home, project = ROOT / folder, (ROOT / "pyproject.toml").read_text(encoding="utf-8")
    programs = home / ("Scripts" if os.name == "nt" else "bin")
    stamp = home / "-".join(["installed", *groups])
    if not stamp.exists() or stamp.read_text(encoding="utf-8") != project:
        print(f"Setting up {folder}; this takes a minute or two, once.", file=sys.stderr)
        if not any(programs.glob("pip*")):
            venv.create(home, with_pip=True, symlinks=os.name != "nt")
        listed = tomllib.loads(project)["dependency-groups"]
        packages = ["-e", f"{ROOT}{extras}", *(name for group in groups for name in listed[group])]
        pip = [programs / "python", "-m", "pip", "install", "--quiet"]
        if not os.environ.get("PYTHONDONTWRITEBYTECODE"):
            pip.append("--no-compile")  # Python then compiles just the few modules that get used
        subprocess.run(
            [*pip, "--disable-pip-version-check", *packages], stdout=sys.stderr, check=True
        )
        stamp.write_text(project, encoding="utf-8")
    return programs


def main(arguments: list[str]) -> int:
    job, rest = (arguments[0], arguments[1:]) if arguments else ("--help", [])
    if job == "benchmark":
        python = environment(".venv-peers", groups=("peers",)) / "python"
        return run([python, ROOT / "benchmarks" / "peers.py", *rest])
    if job not in ("test", "lint"):
        return run([environment(".venv", "[plot,excel,geo]") / "farflung", job, *rest])
    programs = environment(".venv", "[plot,excel,geo,dask,scip,gurobi]", ("test", "lint"))
    os.chdir(ROOT)
    if job == "test":
        options = rest or ["-n", "auto", "--dist", "worksteal"]
        return run([programs / "python", "-m", "pytest", "-q", *options])
    checks = [["ruff", "check"], ["ruff", "format", "--check"], ["mypy"], ["lint-imports"]]
    return max(run([programs / tool, *options]) for tool, *options in checks)


def run(command: list[str | Path]) -> int:
    with subprocess.Popen(command) as child:
        while True:
            try:
                return abs(child.wait())
            except KeyboardInterrupt:
                continue  # the child gets Ctrl-C too, and still has its best answer to give


if __name__ == "__main__":
    if sys.version_info < (3, 11):  # noqa: UP036
        sys.exit("Farflung needs Python 3.11 or later.")
    try:
        sys.exit(main(sys.argv[1:]))
    except subprocess.CalledProcessError:
        sys.exit("The set-up failed; the messages above say why.")
