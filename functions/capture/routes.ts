import * as z from "zod";
import { artifactInput, mediaType } from "../../shared/records/artifact.ts";
import { inlineBlob } from "../../shared/records/batch.ts";
import { count, packageName, uuid } from "../../shared/records/fields.ts";
import { artifactName, inPackage, type Route } from "../api/route.ts";

const base64 = () => z.string().meta({ contentEncoding: "base64" });

export const captureRoutes = {
  captureArtifact: {
    function: "capture",
    method: "POST",
    path: "/artifacts",
    access: "write",
    largeBody: true,
    summary: "Store a JSON artifact. Repeating it returns the original.",
    input: () => artifactInput,
  },
  getArtifact: {
    function: "capture",
    method: "GET",
    path: "/artifacts/{bundleHash}",
    access: "read",
    summary: "Read an artifact.",
    input: artifactName,
  },
  verifyArtifact: {
    function: "capture",
    method: "POST",
    path: "/artifacts/{bundleHash}/verify",
    access: "read",
    summary: "Rehash a stored artifact, and a blob's bytes.",
    input: artifactName,
  },
  getArtifactByPath: {
    function: "capture",
    method: "GET",
    path: "/artifacts/{packageId}/{bundleHash}",
    access: "read",
    summary: "Read an artifact, with its package in the path.",
    input: artifactName,
  },
  verifyArtifactByPath: {
    function: "capture",
    method: "POST",
    path: "/artifacts/{packageId}/{bundleHash}/verify",
    access: "read",
    summary: "Rehash a stored artifact, with its package in the path.",
    input: artifactName,
  },
  captureBlob: {
    function: "capture",
    method: "POST",
    path: "/blobs",
    access: "write",
    summary: "Store exact bytes, sent in the request, as a blob artifact.",
    input: () => inlineBlob.extend({ packageId: packageName }),
  },
  startUpload: {
    function: "capture",
    method: "POST",
    path: "/uploads",
    access: "write",
    summary: "Get URLs to PUT a large blob or a container to.",
    input: () => z.object({ size: count }),
  },
  renewUpload: {
    function: "capture",
    method: "POST",
    path: "/uploads/{uploadId}/renew",
    access: "write",
    summary: "Get new URLs for an upload whose own have expired. The parts that were sent stay.",
    input: () => z.object({ uploadId: uuid, size: count }),
  },
  captureUpload: {
    function: "capture",
    method: "POST",
    path: "/blobs/uploaded",
    access: "write",
    summary: "Start a job that stores an upload as a blob artifact.",
    input: () => inPackage().extend({ mediaType, uploadId: uuid }),
  },
  locateBlob: {
    function: "capture",
    method: "GET",
    path: "/blobs/{bundleHash}",
    access: "read",
    summary: "Get a URL to GET a blob artifact's bytes from.",
    input: artifactName,
  },
  encodeAvj: {
    function: "capture",
    method: "POST",
    path: "/avj/encode",
    access: "read",
    largeBody: true,
    summary: "Make an AVJ file of a PNG image. What is not given is kept from the PNG. Nothing is stored.",
    input: () =>
      z.object({
        png: base64(),
        altText: z.string().optional(),
        textEmbedding: z.array(z.number()).optional(),
        imageEmbedding: z.array(z.number()).optional(),
      }),
  },
  decodeAvj: {
    function: "capture",
    method: "POST",
    path: "/avj/decode",
    access: "read",
    largeBody: true,
    summary: "Read an AVJ file: its image as a PNG, its alt text and its embeddings. Nothing is stored.",
    input: () => z.object({ avj: base64() }),
  },
} as const satisfies Record<string, Route>;
