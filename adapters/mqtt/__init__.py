"""Internal. Talks to an MQTT broker, decodes what SCADA gateways send, and reads the point maps for it."""
