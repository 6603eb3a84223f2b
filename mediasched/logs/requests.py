"""What all logs of web requests share: which requests are page views, their section, and the reader behind a proxy.

The patterns mean the same to Python, to Java and inside an SQL text, which is why they have no backslash.
"""

from mediasched.tables.columns import UNKNOWN

_FILE_ENDINGS = (
    "a?png|avif|bmp|cur|gif|hei[cf]|ico|jfif|jpe?g|jxl|svgz?|tiff?|webp|xbm",  # images
    "eot|[ot]tf|ttc|woff2?",  # fonts
    "3gp|aac|avi|flac|flv|m3u8?|m4[asv]|mkv|mov|mp[34d]|mpe?g|og[agv]|opus|srt|swf|ts|vtt|wav|webm|wm[av]",  # media
    "axd|css|[cm]?js|json|map|wasm|webmanifest",  # what a page loads
    "atom|csv|docx?|epub|ics|pdf|pptx?|rss|txt|xlsx?|xml",  # feeds and documents
    "7z|apk|bz2|dmg|exe|gz|rar|tar|tgz|zip",  # downloads
)
_HOST = "(?:https?://[^/?#]*+)?+"
ASSET = f"(?i)^{_HOST}(?:/_next/|/cdn-cgi/|[^?#]*[.](?:{'|'.join(_FILE_ENDINGS)})(?:[;?#]|$))"
"""A URL that is no page. Only its path decides, and not its host or its query."""
FRONT_PAGE = f"(?i)^{_HOST}(?:/(?:(?:index|default)[.][a-z]+)?)?(?:[?#]|$)"
ADDRESS = "(?:[0-9]{1,3}(?:[.][0-9]{1,3}){3}|[0-9a-fA-F]*:[0-9a-fA-F]*:[0-9a-fA-F:.]+)"
PRIVATE_ADDRESS = (
    "(?:(?:::ffff:)?(?:10|127|192[.]168|169[.]254|172[.](?:1[6-9]|2[0-9]|3[01])"
    "|100[.](?:6[4-9]|[7-9][0-9]|1[01][0-9]|12[0-7]))[.]|::1(?![0-9a-f:])|f[cd][0-9a-f]{2}:|unix:)"
)
"""How an address begins that no reader on the internet has."""


def section_sql(url: str) -> str:
    """The first part of the path. It is empty for the front page, which is the default."""
    return f"coalesce(regexp_extract({url}, '(?i)^{_HOST}/?(?!(?:index|default)[.])([^/?#]*)', 1), '{UNKNOWN}')"


def forwarded_sql(client: str, forwarded: str) -> str:
    """The first address in X-Forwarded-For, or the client's if there is none."""
    return f"coalesce(nullif(regexp_extract(string({forwarded}), '{ADDRESS}', 0), ''), {client})"


def reader_sql(client: str, forwarded: str | None) -> str:
    """A client with a private address is the site's own load balancer, which says whom it serves."""
    if not forwarded:
        return client
    return f"if({client} RLIKE '^{PRIVATE_ADDRESS}', {forwarded_sql(client, forwarded)}, {client})"


def page_conditions(
    url: str, status: str | None, method: str | None, content_type: str | None = None, agent: str | None = None
) -> dict[str, str]:
    """What makes a request a page view, by what the others are called. A field that a row lacks rules nothing out."""
    conditions = {}
    if status:
        conditions["errors and redirects"] = f"({status} IS NULL OR try_cast({status} AS int) IN (200, 304))"
    if method:
        conditions["methods other than GET"] = f"coalesce({method}, 'GET') = 'GET'"
    conditions["images, scripts and other files"] = f"{url} NOT RLIKE '{ASSET}'"
    if content_type:
        conditions["answers that are not HTML"] = f"coalesce(string({content_type}), '') RLIKE '(?i)html|^[^/]*$'"
    if agent:
        conditions["health checks"] = f"coalesce(string({agent}), '') NOT RLIKE 'ELB-HealthChecker|GoogleHC|kube-probe'"
    return conditions
