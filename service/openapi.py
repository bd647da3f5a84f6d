"""Schemas that FastAPI cannot derive, or derives in a form that client generators stumble on."""

from typing import Any

from pydantic import BaseModel

Schema = dict[str, Any]
COMPONENT = "#/components/schemas/{model}"


def finish_document(document: Schema, *omitted: type[BaseModel]) -> Schema:
    """Adapt FastAPI's document for client generators.

    The `omitted` models and the forms become named schemas, each under its title.
    """
    schemas = document["components"]["schemas"]
    for model in omitted:
        schema = model.model_json_schema(ref_template=COMPONENT)
        schemas |= {**schema.pop("$defs"), schema["title"]: schema}
    for operation in (each for path in document["paths"].values() for each in path.values()):
        if form := operation.get("requestBody", {}).get("content", {}).get("multipart/form-data"):
            name = form["schema"]["title"]
            schemas[name], form["schema"] = form["schema"], {"$ref": COMPONENT.format(model=name)}
    for schema in schemas.values():
        for name, field in schema.get("properties", {}).items():
            if not _is_safe_default(field.get("default", 0)):
                del field["default"]
            if "const" in field and name not in schema.setdefault("required", []):
                schema["required"].append(name)  # a model's `name`, which tells the models apart
    return document


def _is_safe_default(default: Any) -> bool:
    """Client generators drop a route with an object as a default, and send a default of null."""
    if isinstance(default, list):
        return all(map(_is_safe_default, default))
    return not isinstance(default, dict | None)


def form_body(fields: type[BaseModel], files: dict[str, str]) -> Schema:
    """The body of a route that takes a form. `files` describes each file field."""
    form = fields.model_json_schema(ref_template=COMPONENT)
    form.pop("$defs", None)
    binary = {"type": "string", "format": "binary", "contentMediaType": "application/octet-stream"}
    form["properties"] = {
        **{name: binary | {"description": text} for name, text in files.items()},
        **{name: _in_a_form(field) for name, field in form["properties"].items()},
    }
    if len(files) == 1:
        form["required"] = [*files, *form.get("required", ())]
    return {"requestBody": {"required": True, "content": {"multipart/form-data": {"schema": form}}}}


def either_body(
    as_json: type[BaseModel], examples: Any, fields: type[BaseModel], files: dict[str, str]
) -> Schema:
    """The body of a route that takes JSON or a form."""
    reference = {"$ref": COMPONENT.format(model=as_json.__name__)}
    content = {
        "application/json": {"schema": reference, "examples": examples},
        **form_body(fields, files)["requestBody"]["content"],
    }
    # Every route takes this header. Without an optional parameter beside two bodies,
    # openapi-python-client 0.29 writes a module that cannot be imported.
    request_id = {"name": "X-Request-Id", "in": "header", "schema": {"type": "string"}}
    return {"parameters": [request_id], "requestBody": {"required": True, "content": content}}


def _in_a_form(field: Schema) -> Schema:
    """A field's schema in a form: never null, and with a list or mapping as JSON text."""
    rest = {key: value for key, value in field.items() if key != "anyOf" and value is not None}
    choices = [
        {"type": "string"} if each.get("type") in ("array", "object") else each
        for each in field.get("anyOf", ())
        if each.get("type") != "null"
    ]
    return rest | ({"anyOf": choices} if len(choices) > 1 else dict(*choices))
