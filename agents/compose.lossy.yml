# An overlay that gives every platform a bad control link. The allocations stay the same; time and bytes do not.
#   docker compose -f docker-compose.yml -f agents/compose.lossy.yml up
services:
  steward:
    environment:
      DRM_OVERLAY_LOSSY: links.default.delay_s=0.005 links.default.jitter_s=0.005 links.default.loss=0.1
