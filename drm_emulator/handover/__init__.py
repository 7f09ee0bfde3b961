"""A device, or a pair, changes its platform. docs/reference/movement.md has the procedure.

The run goes on under a new spec from the frame that the coordinator commits to. Roles whose devices have changed are
made anew there, from the contexts of the devices that they keep and gain.
"""
