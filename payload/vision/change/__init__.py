"""What changes on the ground between two frames: surfaces that move, and things that move over them."""
