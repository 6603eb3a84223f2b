#!/bin/sh
# Writes docker/.env with random secrets. Usage: sh docker/make-env.sh FOLDER_OF_SITES
set -eu
sites=$(cd "${1:?name the folder that holds a folder for each site}" && pwd)
env_file="$(dirname "$0")/.env"
if [ -e "$env_file" ]; then
    echo "$env_file exists, and the database depends on its passwords. Edit it instead." >&2
    exit 2
fi
secret() { head -c 32 /dev/urandom | base64 | tr '+/' '-_'; }
umask 077
cat > "$env_file" <<END
SITES="$sites"
USER_ID=$(id -u)
POSTGRES_PASSWORD=$(secret | tr -d =)
REDIS_PASSWORD=$(secret | tr -d =)
JWT_SECRET=$(secret)$(secret)
API_SECRET=$(secret)
FERNET_KEY=$(secret)
END
echo "Wrote $env_file"
