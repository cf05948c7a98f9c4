"""What both engines share: the field, its links, travel, batteries and hardware."""
