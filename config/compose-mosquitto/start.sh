# Mosquitto reads only hashed passwords, from files that are its user's own.
set -eu
umask 077
mkdir -p /tmp/access
for user in tiepoint scada; do
  echo "$user:$(cat "/run/secrets/mqtt_${user}_password")"
done >/tmp/access/passwords
mosquitto_passwd -U /tmp/access/passwords
cp /mosquitto/config/acl /tmp/access/acl
chown -R mosquitto /tmp/access
exec mosquitto -c /mosquitto/config/mosquitto.conf
