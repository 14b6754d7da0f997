"""Generated C, frames and transports."""
