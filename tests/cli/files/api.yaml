swagger: "2.0"
basePath: /v2
parameters:
  id: {name: order-id, in: path, type: integer}
paths:
  /:
    get: {}
  /public:
    get: {security: []}
  /orders/{order-id}:
    parameters: [$ref: "#/parameters/id"]
    get: {}
    post: {}
    trace: {}
  /keys/{key}:
    delete:
      parameters: [{name: key, in: path, type: string, format: uuid}]
  /files/{name}.json:
    get: {}
  /files/{name}.csv:
    get: {}
