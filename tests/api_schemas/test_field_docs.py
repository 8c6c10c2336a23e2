"""Descriptions are read late, and are those that pydantic itself would have found."""

from pydantic import BaseModel, ConfigDict, Field

from integray.api_schemas.field_docs import Documented, description


class Ours(Documented):
    length: float
    """In metres.

    Of the whole beam."""
    load: float = Field(description="Given outright.")
    """Loses."""
    plain: int = 0
    redeclared: int = 0
    """Not inherited."""


class OurChild(Ours):
    redeclared: int = 1


class Theirs(BaseModel):
    model_config = ConfigDict(use_attribute_docstrings=True)
    length: float
    """In metres.

    Of the whole beam."""
    load: float = Field(description="Given outright.")
    """Loses."""
    plain: int = 0
    redeclared: int = 0
    """Not inherited."""


class TheirChild(Theirs):
    redeclared: int = 1


def test_the_schema_has_the_descriptions_that_pydantic_finds():
    assert Ours.model_json_schema()["properties"] == Theirs.model_json_schema()["properties"]
    assert OurChild.model_json_schema()["properties"] == TheirChild.model_json_schema()["properties"]
    assert description(OurChild, "length") == "In metres.\n\nOf the whole beam."


def test_a_users_subclass_needs_no_source():
    typed_in = type("TypedIn", (Ours,), {"__module__": "nowhere", "__annotations__": {"more": int}})
    assert description(typed_in, "more") is None
    assert typed_in.model_json_schema()["properties"]["load"]["description"] == "Given outright."
