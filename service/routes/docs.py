"""/docs: Swagger UI, from a package and with no check online, so that it needs no internet."""

from fastapi import FastAPI
from fastapi.openapi.docs import get_swagger_ui_html
from fastapi.responses import HTMLResponse
from fastapi_swagger import patch_fastapi


def add_docs(app: FastAPI, prefix: str) -> None:
    # It comes before the package's own page, whose links name a scheme and a host. Behind a
    # proxy those may not be the ones that the browser used.
    @app.get("/docs", include_in_schema=False)
    async def show_docs() -> HTMLResponse:
        return get_swagger_ui_html(
            title=f"{app.title} - Swagger UI",
            openapi_url=f"{prefix}/openapi.json",
            swagger_js_url=f"{prefix}/swagger/swagger-ui-bundle.js",
            swagger_css_url=f"{prefix}/swagger/swagger-ui.css",
            swagger_favicon_url=f"{prefix}/swagger/favicon-32x32.png",
            swagger_ui_parameters={"tryItOutEnabled": True, "validatorUrl": None},
        )

    patch_fastapi(app)
    if prefix:
        app.servers = [{"url": prefix}]
