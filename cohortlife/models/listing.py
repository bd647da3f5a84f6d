"""The models as a table, for someone who is choosing one."""

from typing import Any

import pandas as pd
from pydantic.json_schema import GenerateJsonSchema
from pydantic_core.core_schema import TaggedUnionSchema

from cohortlife.models.registry import MODELS


def list_models() -> pd.DataFrame:
    """Every model, one to a row, with the JSON Schema of its `options`.

    Example:
        >>> cohortlife.list_models().name[0]
        'ensemble'
    """
    return pd.DataFrame(
        {
            "name": name,
            "summary": model.summary,
            "needs_reference": bool(model.reference_kind),
            "populations": model.populations,
            "options": model.model_json_schema(schema_generator=_MembersByName),
        }
        for name, model in MODELS.items()
    )


class _MembersByName(GenerateJsonSchema):
    """Names an ensemble's members without their options, which would overfill an Excel cell."""

    def tagged_union_schema(self, schema: TaggedUnionSchema) -> dict[str, Any]:
        return {
            "type": "object",
            "description": "A model, with any of the options that its own row lists.",
            "properties": {"name": {"enum": list(schema["choices"])}},
            "required": ["name"],
        }
