import * as z from "zod";
import { collect, fromUtf8 } from "../../shared/base/bytes.ts";
import { ThreadsealError } from "../../shared/base/errors.ts";
import { KiB } from "../../shared/base/limits.ts";
import { FORMATS, recognize } from "../../shared/codec/formats.ts";
import { judge, trustedSet } from "../../shared/codec/history/judge.ts";
import { damageVerdict } from "../../shared/codec/history/verify.ts";
import { keysFor } from "../../shared/proof/keys.ts";
import { blobInfoOf } from "../../shared/records/artifact.ts";
import type { Json } from "../../shared/records/json.ts";
import { openPlain } from "../codec/open-decoder.ts";
import { idOf, packageId, references, revisionName, tool } from "./tool.ts";

/** A longer blob would only fill the model's context. */
const MOST_SHOWN_BYTES = 256 * KiB;

export const readingTools = {
  list: tool({
    description:
      "List the store's packages, or a package's branches, revisions, executions or log entries, newest first.",
    input: {
      kind: z.enum(["packages", "branches", "revisions", "executions", "entries"]),
      packageId: packageId.optional(),
      limit: z.int().min(1).max(500).default(20),
      cursor: z.string().optional().describe("The nextCursor of the page before"),
    },
    async run({ kind, packageId, limit, cursor }, client) {
      if (kind === "packages") return client.listPackages({ limit, cursor });
      if (packageId === undefined)
        throw new ThreadsealError("ERR_INVALID_INPUT", `packageId is required to list ${kind}`);
      if (kind === "branches") return client.listBranches(packageId, { limit, cursor });
      const method = ({ revisions: "listRevisions", executions: "listExecutions", entries: "listEntries" } as const)[
        kind
      ];
      return client[method](packageId, { limit, cursor, order: "newest" });
    },
  }),

  show: tool({
    description: "Read an artifact, a revision or an execution.",
    input: {
      name: z.string().describe("A branch's name, or the start of a hash or id"),
      packageId: packageId.optional(),
    },
    async run({ name, packageId: named }, client) {
      const { kind, id, packageId } = await client.resolveName(name, { packageId: named });
      if (kind !== "artifact") return kind === "revision" ? client.getRevision(id) : client.getExecution(id);
      const artifact = await client.getArtifact(packageId, id);
      const blob = blobInfoOf(artifact.artifactBundle);
      const isShown = blob && blob.size <= MOST_SHOWN_BYTES;
      return { ...artifact, text: isShown ? fromUtf8(await collect(client.readBlob(packageId, id))) : undefined };
    },
  }),

  diff: tool({
    description: "Compare two revisions, down to the JSON field.",
    input: { packageId, from: revisionName, to: revisionName },
    run: async ({ packageId, from, to }, client) =>
      client.diffRevisions(
        await idOf(client, from, "revision", packageId),
        await idOf(client, to, "revision", packageId),
      ),
  }),

  replay: tool({
    description:
      "Check an execution's record against the sealed log. With fields of a new run, also check that they are the same. A result with untrustedSource is intact, but anyone could have made it.",
    input: {
      executionId: z.string().describe("Its id, or the start of it"),
      parameters: z.record(z.string(), z.unknown()).optional(),
      inputArtifacts: references.optional(),
      outputArtifacts: references.optional(),
      status: z.enum(["success", "failure"]).optional(),
    },
    run: async ({ executionId, parameters, ...run }, client) =>
      client.replayExecution(await idOf(client, executionId, "execution"), { ...run, parameters: parameters as Json }),
  }),

  verify: tool({
    description:
      "Verify a .tseal or MAIF file against the store's trusted keys; or, with no path, recheck a package or the whole store.",
    input: {
      path: z.string().optional(),
      trust: z.array(z.string()).default([]).describe("More public keys to trust for the file, as PEM or hex"),
      packageId: packageId.optional(),
    },
    async run({ path, trust, packageId }, client) {
      if (path === undefined) return client.audit({ packageId });
      const [named, stored, file] = [trustedSet(trust), await client.listTrustedKeys(), await openPlain(path)];
      try {
        const { format, source } = await recognize(file);
        return await FORMATS[format]
          .check(source)
          .then(
            (checked) => judge(checked, new Set([...named, ...keysFor(checked.history?.packageId, stored)])),
            damageVerdict(format),
          );
      } finally {
        await file.close();
      }
    },
  }),
};
