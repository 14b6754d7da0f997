"""Plant, link and cost, their validation, and the control law that they imply."""
