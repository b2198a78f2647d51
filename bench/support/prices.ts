import type { AwsCall } from "../../scripts/emulator/tap.ts";

/** On-demand dollars for a million, in us-east-1. docs/reference/aws.md says how far these are confirmed. */
export const PRICES = {
  "DynamoDB write units": 0.625,
  "DynamoDB read units": 0.125,
  "KMS signatures": 15,
  "S3 PUTs": 5,
  "S3 GETs and HEADs": 0.4,
  "SQS requests": 0.4,
  "API Gateway requests": 1,
  "Lambda requests": 0.2,
  "Lambda GB-seconds": 13.3334,
  "Log kilobytes": 0.5,
} as const;

export type Usage = [item: keyof typeof PRICES, amount: number];

type Attributes = Record<string, { S?: string; B?: string; N?: string }>;

function itemBytes(item: Attributes): number {
  const sizes = Object.entries(item).map(
    ([name, { S, B, N }]) => name.length + (B ? Buffer.byteLength(B, "base64") : Buffer.byteLength(S ?? N ?? "")),
  );
  return sizes.reduce((sum, size) => sum + size, 0);
}

/** What one call is billed as. Every item that the measured workload reads is under 4 KB, so a read is one unit. */
export function usageOf({ service, operation, body }: AwsCall): Usage[] {
  if (service === "kms") return operation === "Sign" ? [["KMS signatures", 1]] : [];
  if (service === "s3") return [[operation === "PUT" ? "S3 PUTs" : "S3 GETs and HEADs", 1]];
  // A message is also received and deleted.
  if (service === "sqs") return [["SQS requests", 3]];
  const { TransactItems, RequestItems } = JSON.parse(body.toString());
  // A transaction costs two units for each kilobyte of each item.
  if (TransactItems)
    return TransactItems.map(({ Put }: { Put: { Item: Attributes } }) => [
      "DynamoDB write units",
      2 * Math.ceil(itemBytes(Put.Item) / 1024),
    ]);
  return [
    [
      "DynamoDB read units",
      RequestItems ? Object.values<{ Keys: unknown[] }>(RequestItems).flatMap(({ Keys }) => Keys).length : 1,
    ],
  ];
}
