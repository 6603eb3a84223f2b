#!/bin/sh
# The report's tests need a browser. Without one they skip and say so, except in CI.
for browser in chromium chromium-browser google-chrome; do
    command -v "$browser" >/dev/null && exit 0
done
if [ "$(id -u)" = 0 ] && command -v apt-get >/dev/null; then
    apt-get update -qq && DEBIAN_FRONTEND=noninteractive apt-get install -y -qq chromium >/dev/null && exit 0
fi
.venv/bin/playwright install --only-shell chromium || echo "No browser could be installed, so its tests will skip." >&2
