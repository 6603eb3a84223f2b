"""Snowplow's enriched events: 131 cells between tabs, with no header and no quoting."""

import re
from typing import Any

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from mediasched.logs.formats.base import FileStart
from mediasched.logs.formats.lines import LineFormat, with_cells
from mediasched.logs.layout import Layout
from mediasched.site.sections.logs import Log

_NAMES = """
    app_id platform etl_tstamp collector_tstamp dvce_created_tstamp event event_id txn_id name_tracker v_tracker
    v_collector v_etl user_id user_ipaddress user_fingerprint domain_userid domain_sessionidx network_userid geo_country
    geo_region geo_city geo_zipcode geo_latitude geo_longitude geo_region_name ip_isp ip_organization ip_domain
    ip_netspeed page_url page_title page_referrer page_urlscheme page_urlhost page_urlport page_urlpath page_urlquery
    page_urlfragment refr_urlscheme refr_urlhost refr_urlport refr_urlpath refr_urlquery refr_urlfragment refr_medium
    refr_source refr_term mkt_medium mkt_source mkt_term mkt_content mkt_campaign contexts se_category se_action
    se_label se_property se_value unstruct_event tr_orderid tr_affiliation tr_total tr_tax tr_shipping tr_city tr_state
    tr_country ti_orderid ti_sku ti_name ti_category ti_price ti_quantity pp_xoffset_min pp_xoffset_max pp_yoffset_min
    pp_yoffset_max useragent br_name br_family br_version br_type br_renderengine br_lang br_features_pdf
    br_features_flash br_features_java br_features_director br_features_quicktime br_features_realplayer
    br_features_windowsmedia br_features_gears br_features_silverlight br_cookies br_colordepth br_viewwidth
    br_viewheight os_name os_family os_manufacturer os_timezone dvce_type dvce_ismobile dvce_screenwidth
    dvce_screenheight doc_charset doc_width doc_height tr_currency tr_total_base tr_tax_base tr_shipping_base
    ti_currency ti_price_base base_currency geo_timezone mkt_clickid mkt_network etl_tags dvce_sent_tstamp
    refr_domain_userid refr_device_tstamp derived_contexts domain_sessionid derived_tstamp event_vendor event_name
    event_format event_version event_fingerprint true_tstamp
"""
_COLUMNS = tuple(_NAMES.split())
_ROW = re.compile(rf"(?:[^\t]*+\t){{3}}\d{{4}}-\d\d-\d\d[^\t]*+(?:\t[^\t]*+){{{len(_COLUMNS) - 4}}}")


class SnowplowFormat(LineFormat):
    yields_to_header = True
    timezone = "UTC"

    def detect(self, start: FileStart) -> bool:
        has_header = "collector_tstamp" in "".join(start.lines[:1])
        return not has_header and any(_ROW.match(line) for line in start.lines[:5])

    def sniff_lines(self, start: FileStart, log: Log) -> Layout:
        return Layout(self, tuple((name,) for name in _COLUMNS), start.encoding)

    def cells(self, record: str, layout: Layout) -> dict[str, Any] | None:
        return dict(zip(_COLUMNS, record.split("\t"), strict=False)) if _ROW.match(record) else None

    def parse_lines(self, lines: DataFrame, line: Column, layout: Layout) -> DataFrame:
        return with_cells(lines, F.split(line, "\t"), _COLUMNS, empty_is_null=True)

    def describe(self, layout: Layout) -> str:
        return "Snowplow's enriched events"


FORMAT = SnowplowFormat()
