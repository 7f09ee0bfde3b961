# One agent on a machine of its own. It runs as you, because only you can read the bundle's key.
#   DRM_BUNDLE=$PWD/ec1 DRM_COORDINATOR=HOST:5555 DRM_USER=$(id -u) docker compose -f agents/compose.remote.yml up
# Under rootless Docker you are the container's root, so set DRM_USER=0.
services:
  agent:
    image: ${DRM_IMAGE:-drm-emulator:local}
    pull_policy: never
    build:
      context: ..
      dockerfile: agents/Dockerfile
      network: ${DRM_BUILD_NETWORK:-default}
      args: {BASE_IMAGE: "${DRM_BASE_IMAGE:-python:3.11-slim}"}
    command: [agent, /bundle, --coordinator, "${DRM_COORDINATOR:?set it to the coordinator's HOST:PORT}"]
    user: "${DRM_USER:?set it to the user id that owns the bundle}"
    volumes: ["${DRM_BUNDLE:?set it to the full path of the bundle}:/bundle:ro"]
    network_mode: host
    environment: [OPENBLAS_CORETYPE]
    read_only: true
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]
