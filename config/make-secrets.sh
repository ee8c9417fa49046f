#!/bin/sh
# Write the secrets that compose.yaml needs into ./secrets. Those that exist are kept.
set -eu
mkdir -p secrets
# The folder keeps other users out. The files must be readable by each container's own user.
chmod 700 secrets
umask 022
for name in admin_token db_password grafana_password mqtt_scada_password mqtt_tiepoint_password prometheus_token; do
  [ -s "secrets/$name" ] || od -An -N24 -tx1 /dev/urandom | tr -d ' \n' >"secrets/$name"
done
