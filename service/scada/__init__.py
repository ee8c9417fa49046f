"""The link to SCADA: readings come in over MQTT and through point maps, and advice goes out."""
