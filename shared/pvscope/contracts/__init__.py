"""What both ends of a call or an event agree on, beyond the generated protobuf code in `pvscope.v1`."""
