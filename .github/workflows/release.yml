# Builds the wheels, tests each on its own system, and publishes them on a tag such as v1.2.3.
# It passes actionlint, and has never been run. Publishing needs a trusted publisher on PyPI for the environment "pypi".
name: release

on:
  push:
    tags: ["v*"]
  workflow_dispatch:

permissions:
  contents: read

jobs:
  build:
    runs-on: ubuntu-24.04
    timeout-minutes: 60
    steps:
      - uses: actions/checkout@v5
      - uses: actions/setup-python@v6
        with:
          python-version: "3.11"
      - run: python tools/dev.py wheels
      - if: github.ref_type == 'tag'
        name: The tag names this version
        run: test -f "dist/drm_emulator-${GITHUB_REF_NAME#v}.tar.gz"
      - uses: actions/upload-artifact@v6
        with:
          name: dist
          path: dist

  test:
    needs: build
    strategy:
      fail-fast: false
      matrix:
        os: [ubuntu-24.04, ubuntu-24.04-arm, windows-2025, macos-15-intel, macos-15]
        python: ["3.11", "3.15"]
    runs-on: ${{ matrix.os }}
    timeout-minutes: 30
    env:
      CXX: /nonexistent
    defaults:
      run:
        shell: bash
    steps: # without a checkout, so that only the wheel can run
      - uses: actions/setup-python@v6
        with:
          python-version: ${{ matrix.python }}
      - uses: actions/download-artifact@v7
        with:
          name: dist
          path: dist
      - name: Install the wheel that pip chooses
        run: |
          python -m pip download --no-index --no-deps --only-binary :all: --find-links dist --dest chosen drm-emulator
          python -m pip install chosen/*.whl
      - run: drm kernel
      - run: drm run xr --out xr
      - run: drm run paper --out paper --set links.ec1.crash_at_round=5 --set links.ec1.restart_after_s=0
      - run: drm replay paper

  publish:
    if: github.ref_type == 'tag'
    needs: test
    runs-on: ubuntu-24.04
    timeout-minutes: 10
    environment: pypi
    permissions:
      id-token: write
    steps:
      - uses: actions/download-artifact@v7
        with:
          name: dist
          path: dist
      - uses: pypa/gh-action-pypi-publish@release/v1
