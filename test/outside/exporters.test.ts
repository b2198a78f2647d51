import { it } from "vitest";
import { installPythonFirst } from "../python/support.ts";
import { expectRealExporters } from "../support/otlp.ts";
import { newServer } from "../support/stores.ts";

installPythonFirst();

it("takes traces from the Python and JavaScript exporters", async () => {
  const { client, url } = await newServer();
  await expectRealExporters(client, url, (await client.createToken({ name: "otel", scope: "write" })).token);
});
