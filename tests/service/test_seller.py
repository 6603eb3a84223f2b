import re

from starlette.datastructures import QueryParams

from mediasched.service.seller import SellerForm
from mediasched.warehouse import Warehouse
from tests.serving.plans import at, publish


def form(tmp_path, sent, seen, **settings):
    publish(tmp_path, seen={"page": ("home", "sport"), **seen}, **settings)
    return SellerForm(Warehouse(tmp_path / "warehouse"), QueryParams(sent), at(12))


def test_an_attribute_may_have_the_name_of_a_field(tmp_path):
    sent = "is.keywords=golf&keywords=cars&is.weekday=Sat&is.weekday=Sun&targeting=slot%3Dtop&quantity="
    query = form(tmp_path, sent, {"keywords": ("golf", "tennis")}).query()
    assert (query.targeting, query.keywords, query.quantity) == ("keywords=golf; weekday=Sat|Sun; slot=top", "cars", 0)


def test_the_boxes_are_a_lists_members_as_text_and_never_the_pooled_value(tmp_path):
    seen = {"audience": ("zone-10|zone-2", "<b>", "a;b")}
    page = form(tmp_path, "", seen, list_attributes=["audience"]).render()
    assert re.findall(r'name="is.audience" value="(.*?)"', page) == ["&lt;b&gt;", "zone-2", "zone-10"]
