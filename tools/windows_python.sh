#!/usr/bin/env bash
# Puts conda-forge's Python for Windows, and the libraries of a run, into a folder, for tests/test_windows.py.
# Needs micromamba. Usage: tools/windows_python.sh FOLDER
set -euo pipefail
folder=$1
lock=$(dirname "$0")/../requirements.lock

micromamba create --quiet --yes --prefix "$folder" --platform win-64 --channel conda-forge python=3.11
rm -rf "${folder:?}/lib" # pure packages land where Linux keeps them, and Wine would take that for Lib
# Wine 8 cannot load a newer pydantic-core.
python3 -m pip install --quiet --disable-pip-version-check --root-user-action ignore --no-compile \
  --platform win_amd64 --python-version 3.11 --only-binary :all: --target "$folder/Lib/site-packages" \
  --constraint <(grep -v ^pydantic "$lock") \
  charset-normalizer filelock msgpack msgspec numpy pip plotly pydantic==2.7.0 pyzmq rich threadpoolctl
