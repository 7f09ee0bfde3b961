# Written by `drm compose`; change the scenario and write it again instead of editing it.
x-role: &role
  image: ${DRM_IMAGE:-drm-emulator:local}
  pull_policy: never
  user: "10001:10001"
  read_only: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  networks: [control]
  environment: [OPENBLAS_CORETYPE]  # if the host sets it, the containers round as the host does
  depends_on:
    steward: {condition: service_healthy}

# Volumes live in memory: keys never reach a disk, and every `up` starts afresh.
x-volume: &volume
  driver_opts: {type: tmpfs, device: tmpfs, o: "uid=10001,gid=10001,mode=755"}

services:
  # Hands each role its bundle, then copies the run folder to ./runs. It has no network, and starts as root only
  # to become the owner of this folder.
  steward:
    image: ${DRM_IMAGE:-drm-emulator:local}
    pull_policy: never
    build:
      context: "."
      dockerfile: agents/Dockerfile
      network: ${DRM_BUILD_NETWORK:-default}
      args: {BASE_IMAGE: "${DRM_BASE_IMAGE:-python:3.11-slim}"}
    command: ["steward", "/source/paper.toml", "--roles=coordinator,cc,ec1,ec2,ec3,ec4,ec5,ec6,central"]
    environment: [OPENBLAS_CORETYPE, DRM_SET]  # DRM_SET has scenario keys, as in "seed=3 devices.count=20"
    user: "0:0"
    read_only: true
    cap_drop: [ALL]
    cap_add: [SETUID, SETGID]
    security_opt: ["no-new-privileges:true"]
    network_mode: none
    healthcheck: {test: [CMD, test, -f, /record/ready], interval: 1s, retries: 120}
    volumes:
      - .:/project
      - record:/record
      - {type: bind, source: "./scenarios", target: "/source", read_only: true}
      - bundle-coordinator:/bundles/coordinator
      - bundle-cc:/bundles/cc
      - bundle-ec1:/bundles/ec1
      - bundle-ec2:/bundles/ec2
      - bundle-ec3:/bundles/ec3
      - bundle-ec4:/bundles/ec4
      - bundle-ec5:/bundles/ec5
      - bundle-ec6:/bundles/ec6
      - bundle-central:/bundles/central

  coordinator:
    <<: *role
    command: [coordinator, /bundle, --bind, "0.0.0.0:5555", --out, /record/run]
    volumes: ["bundle-coordinator:/bundle:ro", "record:/record"]

  cc:
    <<: *role
    command: [agent, /bundle, --coordinator, "coordinator:5555"]
    volumes: ["bundle-cc:/bundle:ro"]

  ec1:
    <<: *role
    command: [agent, /bundle, --coordinator, "coordinator:5555"]
    volumes: ["bundle-ec1:/bundle:ro"]

  ec2:
    <<: *role
    command: [agent, /bundle, --coordinator, "coordinator:5555"]
    volumes: ["bundle-ec2:/bundle:ro"]

  ec3:
    <<: *role
    command: [agent, /bundle, --coordinator, "coordinator:5555"]
    volumes: ["bundle-ec3:/bundle:ro"]

  ec4:
    <<: *role
    command: [agent, /bundle, --coordinator, "coordinator:5555"]
    volumes: ["bundle-ec4:/bundle:ro"]

  ec5:
    <<: *role
    command: [agent, /bundle, --coordinator, "coordinator:5555"]
    volumes: ["bundle-ec5:/bundle:ro"]

  ec6:
    <<: *role
    command: [agent, /bundle, --coordinator, "coordinator:5555"]
    volumes: ["bundle-ec6:/bundle:ro"]

  central:
    <<: *role
    command: [central, /bundle, --coordinator, "coordinator:5555"]
    volumes: ["bundle-central:/bundle:ro"]

networks:
  control: {internal: true}

volumes:
  record: *volume
  bundle-coordinator: *volume
  bundle-cc: *volume
  bundle-ec1: *volume
  bundle-ec2: *volume
  bundle-ec3: *volume
  bundle-ec4: *volume
  bundle-ec5: *volume
  bundle-ec6: *volume
  bundle-central: *volume
