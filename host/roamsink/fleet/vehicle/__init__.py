"""What moves the sink: a MAVLink rover or a person, and missions for ground stations."""
