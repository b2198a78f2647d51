// What programs are written against. A snapshot may gain lines; one that it loses is a break.
import { readFileSync } from "node:fs";
import { expect, it } from "vitest";
import { createProgram } from "../../clients/cli/program.ts";
import { Client } from "../../clients/sdk/client.ts";
import { Vectors } from "../../clients/sdk/vectors.ts";
import { openApiDocument } from "../../functions/api/openapi.ts";
import { Decoder } from "../../shared/codec/decoder.ts";
import { Encoder } from "../../shared/codec/encoder.ts";

const matches = (lines, name) => expect(`${lines.join("\n")}\n`).toMatchFileSnapshot(`../fixtures/surface/${name}`);

it("keeps each entry point's exports, and their methods", async () => {
  const entries = {
    threadseal: "clients/sdk/index.ts",
    "threadseal/codec": "clients/codec/index.ts",
    "threadseal/cdk": "infra/index.ts",
  };
  const exported = Object.entries(entries).flatMap(([name, path]) =>
    [...readFileSync(path, "utf8").matchAll(/^export (?:type )?\{([^}]*)\}/gm)].flatMap(([, names]) =>
      names.match(/\w+(?=\s*(?:,|$))/g).map((each) => `${name} ${each}`),
    ),
  );
  const internal = ["constructor", "api", "checkedData", "requireTrust"];
  const methods = [Client, Vectors, Decoder, Encoder].flatMap(({ name, prototype }) =>
    Object.getOwnPropertyNames(prototype)
      .filter((method) => !internal.includes(method))
      .map((method) => `${name}.${method}`),
  );
  const python = /__all__ = \[(.*?)\]/s
    .exec(readFileSync("clients/python/src/threadseal/__init__.py", "utf8"))[1]
    .match(/\w+/g);
  await matches([...exported.sort(), ...methods.sort(), ...python.map((name) => `python ${name}`)], "exports.txt");
});

it("keeps each command, with its arguments and flags", async () => {
  const linesOf = (command, path) => [
    [
      path,
      ...command.registeredArguments.map((argument) =>
        argument.required ? `<${argument.name()}>` : `[${argument.name()}]`,
      ),
    ].join(" "),
    ...command.options.map(({ flags, mandatory }) => `${path} ${flags}${mandatory ? " (required)" : ""}`),
    ...command.commands.flatMap((inner) => linesOf(inner, `${path} ${inner.name()}`)),
  ];
  await matches(linesOf(createProgram(), "threadseal").sort(), "commands.txt");
});

it("keeps the OpenAPI document", () => matches([JSON.stringify(openApiDocument(), null, 1)], "openapi.json"));
