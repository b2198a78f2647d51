// An item's attributes in DynamoDB: `pk`, `sk`, the value `v`, the body `b`, and the expiry `ttl`.
import { deflateRawSync, inflateRawSync } from "node:zlib";
import type { AttributeValue, Put } from "@aws-sdk/client-dynamodb";
import { ThreadsealError } from "../../base/errors.ts";
import { sha256Hex } from "../../base/platform.ts";
import { type Item, type Key, TABLE_LIMITS, type Write } from "../table.ts";

export type Attributes = Record<string, AttributeValue>;

/** Writes are billed by the kilobyte, so a longer text is stored deflated, as binary. */
const PLAIN_CHARACTERS = 600;

function encodeText(text: string): AttributeValue {
  return text.length > PLAIN_CHARACTERS ? { B: deflateRawSync(text) } : { S: text };
}

function decodeText({ S, B }: AttributeValue): string {
  try {
    return S ?? inflateRawSync(B ?? new Uint8Array(), { maxOutputLength: TABLE_LIMITS.itemBytes }).toString();
  } catch {
    throw new ThreadsealError("ERR_STORE_DAMAGED", "A table item does not inflate");
  }
}

/** Two versions of zlib may deflate one text differently, so a condition on a long value compares this instead. */
function fingerprint(value: string): AttributeValue {
  return { S: sha256Hex(value).slice(0, 32) };
}

export function encodeKey({ pk, sk }: Key): Attributes {
  return { pk: { S: pk }, sk: { S: sk } };
}

export function decodeItem({ pk, sk, v = { S: "" }, b }: Attributes): Item {
  const item = { pk: String(pk?.S), sk: String(sk?.S), value: decodeText(v) };
  return b ? { ...item, body: decodeText(b) } : item;
}

export function encodePut(TableName: string, { put, if: condition }: Extract<Write, { put: Item }>): Put {
  const Item: Attributes = { ...encodeKey(put), v: encodeText(put.value) };
  if (Item.v?.B) Item.h = fingerprint(put.value);
  if (put.body !== undefined) Item.b = encodeText(put.body);
  if (put.expiresAt !== undefined) Item.ttl = { N: String(put.expiresAt) };
  if (!condition) return { TableName, Item };
  if (condition === "absent") return { TableName, Item, ConditionExpression: "attribute_not_exists(pk)" };
  const isLong = condition.value.length > PLAIN_CHARACTERS;
  return {
    TableName,
    Item,
    ConditionExpression: `${isLong ? "h" : "v"} = :expected`,
    ExpressionAttributeValues: { ":expected": isLong ? fingerprint(condition.value) : { S: condition.value } },
  };
}
