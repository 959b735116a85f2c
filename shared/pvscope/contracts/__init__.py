"""What both ends of a call or an event agree on, beyond the generated messages in `pvscope.v1`."""
