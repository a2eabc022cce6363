#!/usr/bin/env bash
# Makes $WORK/oldest: eaad with every dependency at the floor that pyproject.toml gives it.
. "$(dirname "$0")/common.sh"
uv=("$PYTHON" -m uv --quiet)
mkdir -p "$WORK"
rm -rf build

"${uv[@]}" pip compile pyproject.toml --python "$PYTHON" --extra all --resolution lowest-direct \
    --only-binary :all: > "$WORK/oldest.txt"
"${uv[@]}" venv --python "$PYTHON" --seed --clear "$WORK/oldest"
"${uv[@]}" pip install --python "$WORK/oldest" --constraint "$WORK/oldest.txt" --reinstall-package eaad ".[test]"
