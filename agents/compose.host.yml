# A testbed's host, or its head. It runs as you, because only you can read the folder's key.
#   DRM_HOST=$PWD/a DRM_USER=$(id -u) docker compose -f agents/compose.host.yml up -d
# Under rootless Docker you are the container's root, so set DRM_USER=0.
services:
  host:
    image: ${DRM_IMAGE:-drm-emulator:local}
    pull_policy: never
    build:
      context: ..
      dockerfile: agents/Dockerfile
      network: ${DRM_BUILD_NETWORK:-default}
      args: {BASE_IMAGE: "${DRM_BASE_IMAGE:-python:3.11-slim}"}
    command: [testbed, up, /testbed]
    user: "${DRM_USER:?set it to the user id that owns the folder}"
    volumes: ["${DRM_HOST:?set it to the full path of a folder from drm testbed init}:/testbed:ro"]
    restart: unless-stopped
    init: true
    network_mode: host  # so that the links that are measured are the machine's own
    environment: [OPENBLAS_CORETYPE]
    read_only: true
    tmpfs: [/tmp]  # bundles hold keys, and so never reach a disk
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]
