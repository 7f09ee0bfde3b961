# One image for every role. Build it from the repository's root.
ARG BASE_IMAGE=python:3.11-slim

# The compiler stays behind in this stage. Where none can be had, only static runs work.
FROM ${BASE_IMAGE} AS kernel
RUN command -v g++ || (apt-get update -qq && apt-get install -y -qq --no-install-recommends g++ >/dev/null) || true
COPY drm_emulator/kernel /kernel
RUN python3 /kernel/build.py

FROM ${BASE_IMAGE}

ENV PATH=/opt/drm/bin:$PATH PIP_NO_CACHE_DIR=1 PIP_DISABLE_PIP_VERSION_CHECK=1 PYTHONUNBUFFERED=1
WORKDIR /src

# The libraries get a layer of their own, so that a change to the code rebuilds in seconds.
COPY pyproject.toml requirements.lock ./
RUN python3 -m venv /opt/drm \
 && python -c "import tomllib; print(*tomllib.load(open('pyproject.toml', 'rb'))['project']['dependencies'], sep='\n')" > libraries.txt \
 && pip install --quiet --constraint requirements.lock --requirement libraries.txt hatchling

COPY README.md LICENSE ./
COPY scenarios scenarios
COPY tools/build_hook.py tools/
COPY drm_emulator drm_emulator
COPY --from=kernel /kernel drm_emulator/kernel
RUN pip install --quiet --no-deps --no-build-isolation .

WORKDIR /
USER 10001:10001
ENTRYPOINT ["drm"]
CMD ["--help"]
