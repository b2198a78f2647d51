import * as z from "zod";
import { errorBody } from "../../shared/ledger/jobs/results.ts";
import { outputs } from "../route-outputs.ts";
import { API_PREFIX, pathParameters, type Route, type RouteName, routeList } from "../routes.ts";

interface Schema {
  properties?: Record<string, object>;
  required?: string[];
}

/** The OpenAPI 3.1 document, made from the route table. */
export function openApiDocument(): Record<string, unknown> {
  const schemas: Record<string, unknown> = {};

  function toSchema(schema: z.ZodType, io: "input" | "output"): Schema {
    // Later releases may add fields to any answer, so no object is closed.
    const override = ({ jsonSchema }: { jsonSchema: { additionalProperties?: unknown } }): void => {
      if (jsonSchema.additionalProperties === false) delete jsonSchema.additionalProperties;
    };
    const text = JSON.stringify(z.toJSONSchema(schema, { io, override })).replaceAll(
      '"#/$defs/',
      '"#/components/schemas/',
    );
    const { $schema: _, $defs, ...rest } = JSON.parse(text);
    Object.assign(schemas, $defs);
    return rest;
  }

  function describe(name: RouteName, route: Route): object {
    if (route.protocol) {
      const content = { "application/x-protobuf": {}, "application/json": {} };
      const responses = {
        200: { description: "Stored, but for what `partialSuccess` counts.", content },
        default: { description: "A google.rpc.Status.", content },
      };
      return {
        operationId: name,
        summary: route.summary,
        tags: [route.function],
        description: `Needs ${route.access} scope.`,
        requestBody: { content },
        responses,
      };
    }
    const { properties = {}, required = [] } = toSchema(route.input(), "input");
    const inPath = pathParameters(route);
    const inBody = route.method === "POST" ? Object.keys(properties).filter((key) => !inPath.includes(key)) : [];
    const parameters: object[] = Object.entries(properties)
      .filter(([key]) => !inBody.includes(key))
      .map(([key, schema]) => ({
        name: key,
        in: inPath.includes(key) ? "path" : "query",
        required: required.includes(key),
        schema,
      }));
    if (route.idempotent)
      parameters.push({ name: "Idempotency-Key", in: "header", schema: { type: "string", pattern: "^[ -~]{1,255}$" } });
    if (route.largeBody)
      parameters.push({
        name: "Threadseal-Body-Upload",
        in: "header",
        description: "The id of an upload that holds the body.",
        schema: { type: "string", format: "uuid" },
      });
    const body = {
      type: "object",
      properties: Object.fromEntries(inBody.map((key) => [key, properties[key]])),
      required: required.filter((key) => inBody.includes(key)),
    };
    const answer = name === "getOpenApi" ? outputs[name] : z.object({ ok: z.literal(true), data: outputs[name] });
    return {
      operationId: name,
      summary: route.summary,
      tags: [route.function],
      ...(route.access === "public" ? { security: [] } : { description: `Needs ${route.access} scope.` }),
      parameters,
      requestBody: inBody.length > 0 ? { required: true, ...asJson(body) } : undefined,
      responses: {
        200: { description: "Done.", ...asJson(toSchema(answer, "output")) },
        default: { $ref: "#/components/responses/Failure" },
      },
    };
  }

  const paths: Record<string, Record<string, object>> = {};
  for (const [name, route] of routeList) {
    const path = API_PREFIX + route.path;
    paths[path] = { ...paths[path], [route.method.toLowerCase()]: describe(name, route) };
  }
  const failure = toSchema(z.object({ ok: z.literal(false), error: errorBody }), "output");
  return {
    openapi: "3.1.0",
    info: { title: "Threadseal", version: "1", license: { name: "MIT", identifier: "MIT" } },
    security: [{ bearer: [] }, { basic: [] }],
    paths,
    components: {
      schemas,
      responses: { Failure: { description: "The message names the field and the cause.", ...asJson(failure) } },
      securitySchemes: { bearer: { type: "http", scheme: "bearer" }, basic: { type: "http", scheme: "basic" } },
    },
  };
}

function asJson(schema: object): object {
  return { content: { "application/json": { schema } } };
}
