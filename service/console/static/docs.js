// Without `validatorUrl: null` it would send the API's description to an outside service.
SwaggerUIBundle({ url: "openapi.json", dom_id: "#reference", validatorUrl: null, defaultModelsExpandDepth: 0 });
