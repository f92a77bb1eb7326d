// Without `validatorUrl: null`, Swagger UI asks another host to validate the document.
SwaggerUIBundle({ url: "openapi.json", dom_id: "#swagger", validatorUrl: null, tryItOutEnabled: true });
