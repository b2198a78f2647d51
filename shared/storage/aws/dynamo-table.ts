import { randomUUID } from "node:crypto";
import {
  BatchGetItemCommand,
  DynamoDBClient,
  GetItemCommand,
  QueryCommand,
  type TransactionCanceledException,
  TransactWriteItemsCommand,
} from "@aws-sdk/client-dynamodb";
import { backOff, mapBounded, slices } from "../../base/async.ts";
import { ThreadsealError } from "../../base/errors.ts";
import {
  checkCommit,
  type Item,
  type Key,
  keyText,
  type Query,
  type QueryPage,
  type Table,
  type Write,
} from "../table.ts";
import { CLIENT_CONFIG, isNamed, namingActions } from "./client-config.ts";
import { type Attributes, decodeItem, encodeKey, encodePut } from "./dynamo-items.ts";

const WITHOUT_BODY = "pk, sk, v";
const KEYS_PER_BATCH = 100;

/** Longer than the five seconds after which DynamoDB settles a transaction that is stuck in progress. */
const PERSIST_MS = 12_000;

/** Reasons for a cancelled transaction that trying again can cure. `None` marks an item that was not at fault. */
const PASSING_REASONS = ["None", "TransactionConflict", "ThrottlingError", "ProvisionedThroughputExceeded"];

export class DynamoTable implements Table {
  /** A cancelled transaction is billed in full. */
  readonly refusesCheaply = false;
  readonly #name: string;
  readonly #client: DynamoDBClient;

  constructor(name: string, client = namingActions("dynamodb", new DynamoDBClient(CLIENT_CONFIG))) {
    this.#name = name;
    this.#client = client;
  }

  async get(key: Key): Promise<Item | undefined> {
    const { Item } = await this.#client.send(
      new GetItemCommand({ TableName: this.#name, Key: encodeKey(key), ConsistentRead: true }),
    );
    return Item && decodeItem(Item);
  }

  async getMany(keys: readonly Key[], { bodies }: { bodies: boolean }): Promise<(Item | undefined)[]> {
    // A batch refuses a repeated key, and answers in any order.
    const distinct = [...new Map(keys.map((key) => [keyText(key), key])).values()];
    const batches = await mapBounded([...slices(distinct, KEYS_PER_BATCH)], 8, (batch) =>
      this.#getBatch(batch, bodies),
    );
    const found = new Map(batches.flat().map((item) => [keyText(item), item]));
    return keys.map((key) => found.get(keyText(key)));
  }

  async #getBatch(keys: readonly Key[], bodies: boolean): Promise<Item[]> {
    const items: Item[] = [];
    let Keys = keys.map(encodeKey);
    return persist("reads", async () => {
      const request = { Keys, ConsistentRead: true, ProjectionExpression: bodies ? undefined : WITHOUT_BODY };
      const { Responses, UnprocessedKeys } = await this.#client.send(
        new BatchGetItemCommand({ RequestItems: { [this.#name]: request } }),
      );
      items.push(...(Responses?.[this.#name] ?? []).map(decodeItem));
      Keys = UnprocessedKeys?.[this.#name]?.Keys ?? [];
      return Keys.length === 0 ? items : undefined;
    });
  }

  async query({ pk, from, to, descending, after, limit }: Query): Promise<QueryPage> {
    const values: Attributes = { ":pk": { S: pk } };
    if (from) values[":from"] = { S: from };
    if (to) values[":to"] = { S: to };
    const range = from && to ? " AND sk BETWEEN :from AND :to" : from ? " AND sk >= :from" : to ? " AND sk <= :to" : "";
    const { Items = [], LastEvaluatedKey } = await this.#client.send(
      new QueryCommand({
        TableName: this.#name,
        KeyConditionExpression: `pk = :pk${range}`,
        ExpressionAttributeValues: values,
        ProjectionExpression: WITHOUT_BODY,
        ExclusiveStartKey: after === undefined ? undefined : encodeKey({ pk, sk: after }),
        ScanIndexForward: !descending,
        Limit: limit,
        ConsistentRead: true,
      }),
    );
    // A page that ends on the range's own bound is the last, and DynamoDB may refuse to start from there.
    const atBound = LastEvaluatedKey?.sk?.S === (descending ? from : to);
    return { items: Items.map(decodeItem), more: LastEvaluatedKey !== undefined && !atBound };
  }

  /** DynamoDB keeps no free pages for us to clear. Its backups are out of reach, and expire by themselves. */
  async scrub(): Promise<void> {}

  async commit(writes: readonly Write[]): Promise<number[]> {
    checkCommit(writes);
    const TableName = this.#name;
    const TransactItems = writes.map((write) =>
      "put" in write ? { Put: encodePut(TableName, write) } : { Delete: { TableName, Key: encodeKey(write.delete) } },
    );
    // With one token across retries, a commit whose answer was lost is answered again instead of failing its own conditions.
    let ClientRequestToken = randomUUID();
    return persist("writes", async () => {
      try {
        await this.#client.send(new TransactWriteItemsCommand({ TransactItems, ClientRequestToken }));
        return [];
      } catch (error) {
        if (isNamed(error, "TransactionInProgressException")) return undefined;
        if (!isNamed(error, "TransactionCanceledException")) throw error;
        const reasons = ((error as TransactionCanceledException).CancellationReasons ?? []).map(
          ({ Code = "None" }) => Code,
        );
        const failed = reasons.flatMap((reason, position) => (reason === "ConditionalCheckFailed" ? [position] : []));
        if (failed.length > 0) return failed;
        if (!reasons.every((reason) => PASSING_REASONS.includes(reason))) throw error;
        // A cancelled transaction wrote nothing, so the next is a new one.
        ClientRequestToken = randomUUID();
        return undefined;
      }
    });
  }
}

/** Repeats an attempt, with growing random waits, until it gives a result. */
async function persist<T>(what: string, attempt: () => Promise<T | undefined>): Promise<T> {
  const deadline = Date.now() + PERSIST_MS;
  for (let tries = 0; Date.now() < deadline; tries++) {
    const result = await attempt();
    if (result !== undefined) return result;
    await backOff(tries, 20, 1000);
  }
  throw new ThreadsealError("ERR_UNAVAILABLE", `The table is too busy to take these ${what}`);
}
