"""Internal. The MQTT broker."""
