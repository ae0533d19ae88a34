# Sourced from the project's root: installs into a fresh virtual environment, and activates it.
# The environment is removed when the script that sourced this ends.
environment=$(mktemp -d)
trap 'rm -rf "$environment"' EXIT
python3 -m venv "$environment"
source "$environment/bin/activate"

pip install --quiet -e ".[test,dev]"
