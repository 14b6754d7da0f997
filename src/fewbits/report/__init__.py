"""Pages and pictures made from whole designs."""
