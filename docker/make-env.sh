#!/bin/sh
# Writes docker/.env with random secrets. Usage: sh docker/make-env.sh FOLDER_OF_SITES
set -eu
sites=$(cd "${1:?name the folder that holds a folder for each site}" && pwd)
env_file="$(dirname "$0")/.env"
if [ -e "$env_file" ]; then
    echo "$env_file exists, and the database depends on its passwords. Edit it instead." >&2
    exit 2
fi
site=$(find "$sites" -mindepth 2 -maxdepth 2 -name site.toml | sort | head -n 1)
secret() { head -c 32 /dev/urandom | base64 | tr '+/' '-_'; }
umask 077
cat > "$env_file" <<END
SITES="$sites"
# The one of them that the service serves.
SITE="$(basename "$(dirname "$site")")"
USER_ID=$(id -u)
POSTGRES_PASSWORD=$(secret | tr -d =)
REDIS_PASSWORD=$(secret | tr -d =)
JWT_SECRET=$(secret)$(secret)
API_SECRET=$(secret)
FERNET_KEY=$(secret)
PAGE_KEY=$(secret)
BOOK_KEY=$(secret)
TOKEN_SECRET=$(secret)
END
echo "Wrote $env_file"
