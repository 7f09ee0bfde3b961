"""The fast solver's two engines, and what a user is told who gets the slow one."""

KERNEL, NUMPY = "kernel", "numpy"
SWITCH = "DRM_KERNEL"  # an environment variable; 0 keeps to numpy
SLOW = (
    "solved in numpy, which is several times slower than the compiled kernel. "
    "To get that, run `drm kernel`, or in a clone `python3 tools/dev.py kernel`"
)
