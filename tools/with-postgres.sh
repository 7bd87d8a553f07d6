#!/usr/bin/env bash
# Runs a command beside a throwaway PostgreSQL server, which listens only on a socket in the folder
# that RDSCOPE_POSTGRES names.
set -euo pipefail
bin=$(pg_config --bindir)
home=$(mktemp -d /tmp/rdscope-postgres.XXXXXX)
as_owner=()
if [ "$(id -u)" -eq 0 ]; then # the server refuses to run as root
    chown postgres "$home"
    as_owner=(runuser -u postgres --)
fi
server() { (cd "$home" && "${as_owner[@]}" "$bin/$1" -D "$home/data" "${@:2}" >/dev/null); }
trap 'server pg_ctl -m immediate stop || true; rm -rf "$home"' EXIT
server initdb -U rdscope -A trust -E UTF8 --no-sync
server pg_ctl -w -l "$home/log" -o "-k $home -c listen_addresses= -c fsync=off" start
RDSCOPE_POSTGRES=$home "$@"
