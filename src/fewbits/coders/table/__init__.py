"""The exact coder, compiled into a finite-state machine for devices."""
