"""Live video out: `marks` draws on a frame, `encoder` sends it as H.264, and `stamps` names it."""
