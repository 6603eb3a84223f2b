"""What all sections share."""

from pydantic import BaseModel, ConfigDict


class Section(BaseModel):
    """A table of site.toml. The docstring under each field is its entry in the settings reference."""

    model_config = ConfigDict(extra="forbid", frozen=True, use_attribute_docstrings=True, allow_inf_nan=False)
