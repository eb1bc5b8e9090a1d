"""The states that ground features add to the geolocator's filter, between the pose errors and the tracks."""

from payload.estimation.targets import pose_errors

FIRST = pose_errors.COUNT
CHANGING = slice(pose_errors.POSITION.start, pose_errors.SHAKE.stop)  # the pose errors that are not constant
EARLIER = slice(FIRST, FIRST + CHANGING.stop - CHANGING.start)  # those, as they were in the earlier frame
LENS = slice(EARLIER.stop, EARLIER.stop + 3)  # radial errors of three orders, as angles in the corners
# The surface in view, canopy and all, less the map: its height, and its slope north and east.
PLANE = slice(LENS.stop, LENS.stop + 3)
RISE, SLOPE = PLANE.start, slice(PLANE.start + 1, PLANE.stop)
DRIFT = slice(PLANE.stop, PLANE.stop + 2)  # the surface's velocity north and east
STOP = DRIFT.stop
