# An overlay with asynchronous rounds and a cloud whose processor is five times slower.
#   docker compose -f docker-compose.yml -f agents/compose.async.yml up
services:
  steward:
    environment:
      DRM_OVERLAY_ASYNC: control.round_deadline_s=0.05 links.cc.slowdown=5
