"""Schemas that FastAPI cannot derive, or derives in a form that client generators stumble on."""

from typing import Any

from pydantic import BaseModel
from pydantic.json_schema import GenerateJsonSchema
from pydantic_core.core_schema import TaggedUnionSchema

Schema = dict[str, Any]
COMPONENT = "#/components/schemas/{model}"


def complete(document: Schema, *omitted: type[BaseModel]) -> Schema:
    """Give the `omitted` models and the forms a name, and suit every schema to generators."""
    schemas = document["components"]["schemas"]
    for model in omitted:
        schema = model.model_json_schema(ref_template=COMPONENT)
        schemas |= {**schema.pop("$defs"), model.__name__: schema}
    for operation in (each for path in document["paths"].values() for each in path.values()):
        if form := operation.get("requestBody", {}).get("content", {}).get("multipart/form-data"):
            name = form["schema"]["title"]
            schemas[name], form["schema"] = form["schema"], {"$ref": COMPONENT.format(model=name)}
    for schema in schemas.values():
        for name, field in schema.get("properties", {}).items():
            if not _is_plain(field.get("default", 0)):
                del field["default"]
            if "const" in field and name not in schema.setdefault("required", []):
                schema["required"].append(name)  # a model's name, by which its union is told apart
    return document


def _is_plain(default: Any) -> bool:
    """Generators drop a route whose body has an object for a default, and send a null one."""
    if isinstance(default, list):
        return all(map(_is_plain, default))
    return not isinstance(default, dict | None)


def either_body(
    as_json: type[BaseModel], examples: Any, fields: type[BaseModel], files: dict[str, str]
) -> Schema:
    """The body of a route that takes JSON or a form. `files` describes each file field."""
    form = fields.model_json_schema(ref_template=COMPONENT)
    form.pop("$defs", None)
    binary = {"type": "string", "format": "binary", "contentMediaType": "application/octet-stream"}
    form["properties"] = {
        **{name: binary | {"description": text} for name, text in files.items()},
        **{name: _in_a_form(field) for name, field in form["properties"].items()},
    }
    if len(files) == 1:
        form["required"] = [*files, *form.get("required", ())]
    reference = {"$ref": COMPONENT.format(model=as_json.__name__)}
    content = {
        "application/json": {"schema": reference, "examples": examples},
        "multipart/form-data": {"schema": form},
    }
    # Every route takes this header. Without an optional parameter beside two bodies,
    # openapi-python-client 0.29 writes a module that cannot be imported.
    request_id = {"name": "X-Request-Id", "in": "header", "schema": {"type": "string"}}
    return {"parameters": [request_id], "requestBody": {"required": True, "content": content}}


def _in_a_form(field: Schema) -> Schema:
    """A form has no null, and takes a list as JSON text, where generators would repeat a field."""
    rest = {key: value for key, value in field.items() if key != "anyOf" and value is not None}
    choices = [
        {"type": "string"} if each.get("type") == "array" else each
        for each in field.get("anyOf", ())
        if each.get("type") != "null"
    ]
    return rest | ({"anyOf": choices} if len(choices) > 1 else dict(*choices))


def options_schema(model: type[BaseModel]) -> Schema:
    return model.model_json_schema(schema_generator=_MembersByName)


class _MembersByName(GenerateJsonSchema):
    """Each member of an ensemble has a row of its own, and all of them would overfill a cell."""

    def tagged_union_schema(self, schema: TaggedUnionSchema) -> Schema:
        return {
            "type": "object",
            "description": "A model, with any of the options that its own row lists.",
            "properties": {"name": {"enum": list(schema["choices"])}},
            "required": ["name"],
        }
